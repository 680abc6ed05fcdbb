// Usage: node echo.js URL VERSION COUNT CA [CERT KEY]
// Answers COUNT messages on "ask" with the same payload and properties on "answer", and leaves.
const fs = require('fs')
const mqtt = require('mqtt')

const [url, version, count, ...files] = process.argv.slice(2)
const [ca, cert, key] = files.map(file => fs.readFileSync(file))
const client = mqtt.connect(url, { protocolVersion: Number(version), reconnectPeriod: 0, ca, cert, key })
let left = Number(count)

client.on('connect', () => client.subscribe('ask', { qos: 1 }))
client.on('message', (_, payload, { properties }) => client.publish('answer', payload, { qos: 1, properties }, () => --left || client.end()))
client.on('error', error => console.error(error.message))
client.on('close', () => { process.exitCode = left === 0 ? 0 : 1 })
