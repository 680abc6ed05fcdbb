package find

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// hear takes a script with a message on each line, as TOPIC = PAYLOAD.
func hear(lines []string) Result {
	var f Finder
	for _, line := range lines {
		topic, payload, _ := strings.Cut(line, " =")
		f.Hear(topic, []byte(strings.TrimSpace(payload)), 0)
	}
	return f.Result(Gaps{})
}

func lines(text string) (all []string) {
	for line := range strings.Lines(strings.TrimSpace(text)) {
		all = append(all, strings.Trim(line, "\t\n"))
	}
	return all
}

// brief has a line for each thing found, with all but the recipes' numbers.
func brief(r Result) (all []string) {
	add := func(parts ...string) {
		all = append(all, strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " | "))
	}
	for _, s := range r.Sensors {
		add(s.Room, s.describe(), s.Topic, s.Format.Match, s.Format.Probe, s.Format.Field, string(s.Format.Unit))
	}
	for _, relay := range r.Relays {
		off := strings.ReplaceAll(relay.Off, `"`, "")
		add(relay.Room, relay.title(relay.Part), relay.State, relay.Topic, relay.Feedback, off, relay.Field, relay.Availability)
	}
	for _, d := range r.Others {
		add("other", d.title(d.Part), d.Topic, strings.Split(d.Note, ":")[0])
	}
	return all
}

func tasmotaAnnouncement(topic, more string) string {
	return `{"dn":"Tasmota","fn":["Tasmota",null],"hn":"host","mac":"A4CF12C0FFEE","state":["OFF","ON","TOGGLE","HOLD"],"t":"` + topic +
		`","ft":"%prefix%/%topic%/","tp":["cmnd","stat","tele"],"rl":[0,0,0]` + more + `}`
}

const (
	zigbeeSwitch = `{"type":"switch","features":[{"type":"binary","name":"state","property":"%s","access":7,"value_on":"ON","value_off":"OFF"}]}`
	zigbeeNumber = `{"type":"numeric","property":"%s","unit":"°C","access":%d}`
)

func zigbeeEntry(name, power string, exposes ...string) string {
	return fmt.Sprintf(`{"friendly_name":%q,"power_source":%q,"definition":{"exposes":[%s]}}`, name, power, strings.Join(exposes, ","))
}

var zigbeeList = "[" + strings.Join([]string{
	`{"friendly_name":"Coordinator","definition":null}`, `{"friendly_name":7}`,
	zigbeeEntry("Hall sensor", "Battery", fmt.Sprintf(zigbeeNumber, "temperature", 1), fmt.Sprintf(zigbeeNumber, "temperature_calibration", 7)),
	zigbeeEntry("hall/heater", "Mains (single phase)", fmt.Sprintf(zigbeeSwitch, "state"), fmt.Sprintf(zigbeeNumber, "device_temperature", 1)),
	zigbeeEntry("twin", "Mains (single phase)", fmt.Sprintf(zigbeeSwitch, "state_l1"), fmt.Sprintf(zigbeeSwitch, "state_l2")),
	zigbeeEntry("lamp", "Mains (single phase)", strings.Replace(fmt.Sprintf(zigbeeSwitch, "state"), "switch", "light", 1)),
	zigbeeEntry("valve", "Battery", fmt.Sprintf(zigbeeSwitch, "window_detection"),
		`{"type":"climate","features":[`+fmt.Sprintf(zigbeeNumber, "local_temperature", 5)+","+fmt.Sprintf(zigbeeNumber, "comfort_temperature", 7)+`]}`),
}, ",") + "]"

// A scene's result does not depend on the order of its messages, unless it is ordered.
var scenes = map[string]struct {
	script, want string
	ordered      bool
}{
	"Tasmota by discovery and traffic at once": {script: `
		tasmota/discovery/A/config = ` + tasmotaAnnouncement("th16", `,"dn":"Kitchen","rl":[1,0,0]`) + `
		tasmota/discovery/A/sensors = {"sn":{"Time":"x","AM2301":{"Temperature":50,"DewPoint":40},"TempUnit":"F"},"ver":1}
		tele/th16/SENSOR = {"Time":"x","AM2301":{"Temperature":68,"DewPoint":40},"ESP32":{"Temperature":120},"TempUnit":"F"}
		tele/th16/STATE = {"POWER":"ON"}
		stat/th16/STATUS10 = {"StatusSNS":{"AM2301":{"Temperature":68}}}
		tele/th16/LWT = Online
		homeassistant/switch/A_RL_1/config = {"~":"th16","stat_t":"tele/th16/STATE","cmd_t":"cmnd/th16/POWER","val_tpl":"{{value_json.POWER}}"}`, want: `
		kitchen | Tasmota 'Kitchen': 20 °C | tele/th16/SENSOR
		kitchen | Tasmota 'Kitchen' | on | cmnd/th16/POWER | stat/th16/POWER`},
	"Tasmota with probes, channels, a light and topics of its own": {script: `
		tasmota/discovery/A/config = ` + tasmotaAnnouncement("probes", "") + `
		tasmota/discovery/A/sensors = {"sn":{"DS18B20-1":{"Id":"0316A2","Temperature":9},"DS18B20-2":{"Id":"000123","Temperature":11}}}
		tasmota/discovery/B/config = ` + tasmotaAnnouncement("strip", `,"rl":[1,1,2,0],"fn":["Freezer","Tasmota2","Lamp"]`) + `
		tele/strip/LWT = Offline
		tasmota/discovery/C/config = ` + tasmotaAnnouncement("x", `,"rl":[1],"ft":"home/%id%/%prefix%","tp":["c","s","t"],"state":["AUS","AN"]`) + `
		home/C0FFEE/s/POWER = AN
		tasmota/discovery/D/config = ` + tasmotaAnnouncement("blind", `,"rl":[3,3]`), want: `
		probes-0316a2 | Tasmota 'probes', '0316A2': 9 °C | tele/probes/SENSOR | 0316A2
		probes-000123 | Tasmota 'probes', '000123': 11 °C | tele/probes/SENSOR | 000123
		CHANGE-ME-1 | Tasmota 'x' | on | home/C0FFEE/c/POWER | home/C0FFEE/s/POWER | AUS | home/C0FFEE/t/LWT
		CHANGE-ME-2 | Tasmota 'strip', 'Freezer', offline | cmnd/strip/POWER1 | stat/strip/POWER1
		CHANGE-ME-3 | Tasmota 'strip', '2', offline | cmnd/strip/POWER2 | stat/strip/POWER2`},
	"Tasmota by traffic": {script: `
		plug/stat/RESULT = {"POWER1":"OFF"}
		tele/chip/SENSOR = {"Time":"x","ESP32":{"Temperature":47.2},"TempUnit":"C"}
		tele/bulb/STATE = {"POWER":"ON","Dimmer":40}
		tele/quiet/LWT = Online
		tele/zb/SENSOR = {"ZbReceived":{"Attic":{"Device":"0x1234","Temperature":7}}}
		tele/zb/SENSOR = {"ZbReceived":{"0x9999":{"Device":"0x9999","Temperature":8}}}
		tele/zb/STATE = {"Uptime":"0T01"}`, want: `
		zb-0x1234 | Tasmota 'zb 0x1234': 7 °C | tele/zb/SENSOR | Device=0x1234
		zb-0x9999 | Tasmota 'zb 0x9999': 8 °C | tele/zb/SENSOR | Device=0x9999
		CHANGE-ME-1 | Tasmota 'plug' | off | plug/cmnd/POWER1 | plug/stat/POWER1
		other | Tasmota 'quiet' | it has not reported`},
	"ESPHome": {script: `
		homeassistant/sensor/n1/air/config = {"name":"Air","dev_cla":"temperature","unit_of_meas":"°F","stat_t":"n1/sensor/air/state","dev":{"ids":"a","name":"Desk","sa":"Study"}}
		n1/sensor/air/state = 68
		homeassistant/sensor/n1/esp/config = {"name":"ESP temperature","dev_cla":"temperature","ent_cat":"diagnostic","stat_t":"n1/sensor/esp_temperature/state"}
		n1/sensor/esp_temperature/state = 47
		homeassistant/sensor/n1/dew/config = {"name":"Dew point","dev_cla":"temperature","stat_t":"n1/sensor/dew/state"}
		homeassistant/sensor/n1/rh/config = {"unit_of_meas":"%","stat_t":"n1/sensor/temp_probe_rh/state"}
		n1/sensor/temp_probe_rh/state = 40
		homeassistant/switch/n2/relay/config = {"name":"relay","~":"n2/switch/relay","stat_t":"~/state","cmd_t":"~/command","avty_t":"n2/status","dev":{"ids":"b","name":"n2","sa":"study"}}
		n2/switch/relay/state = OFF
		n2/status = offline
		homeassistant/switch/n2/restart/config = {"ent_cat":"config","stat_t":"n2/switch/restart/state","cmd_t":"n2/switch/restart/command"}
		n2/switch/restart/state = OFF
		n3/switch/pump/state = ON
		n3/number/temperature/state = 30
		n4/sensor/temperature/state = 12.5`, want: `
		study | ESPHome 'Desk', 'Air' in 'Study': 20 °C | n1/sensor/air/state | F
		n4 | ESPHome 'n4', 'temperature': 12.5 °C | n4/sensor/temperature/state
		study | ESPHome 'n2', 'relay' in 'study', offline | off | n2/switch/relay/command | n2/switch/relay/state
		CHANGE-ME-1 | ESPHome 'n3', 'pump' | on | n3/switch/pump/command | n3/switch/pump/state
		other | ESPHome 'n1', 'Dew point' | n1/sensor/dew/state | left out
		other | ESPHome 'n1', 'ESP temperature' | n1/sensor/esp_temperature/state | left out`},
	"names that are not a room's": {script: `
		homeassistant/sensor/a/config = {"name":"Max Bedroom Temperature","dev_cla":"temperature","stat_t":"a/sensor/t/state"}
		homeassistant/sensor/b/config = {"name":"Heat index","dev_cla":"temperature","stat_t":"a/sensor/h/state"}
		a/sensor/h/state = 21
		b/sensor/max_bedroom_temperature/state = 21
		porch = {"temperature":3,"feels_like_temperature":1}
		wind_chill/temperature = 1`, want: `
		porch | 'porch', 'temperature': 3 °C | porch | temperature
		other | ESPHome 'a', 'Max Bedroom Temperature' | a/sensor/t/state | left out
		other | ESPHome 'a', 'Heat index' | a/sensor/h/state | left out
		other | ESPHome 'b', 'max_bedroom_temperature' | b/sensor/max_bedroom_temperature/state | left out
		other | 'porch', 'feels_like_temperature' | porch | left out
		other | 'wind_chill/temperature' | wind_chill/temperature | left out`},
	"announced sensors behind gateways": {script: `
		homeassistant/sensor/a/config = {"dev_cla":"temperature","stat_t":"home/one/BTtoMQTT/A4","val_tpl":"{{ value_json.tempc | is_defined }}","dev":{"name":"Bedroom"}}
		home/one/BTtoMQTT/A4 = {"id":"A4","model":"TH","tempc":21.3,"tempf":70.34}
		homeassistant/sensor/b/config = {"dev_cla":"temperature","stat_t":"+/+/BTtoMQTT/B5","val_tpl":"{{ value_json.tempc }}","dev":{"name":"Loft"}}
		home/one/BTtoMQTT/B5 = {"id":"B5","model":"TH","tempc":9}
		home/two/BTtoMQTT/B5 = {"id":"B5","model":"TH","tempc":9}
		homeassistant/sensor/c/config = {"dev_cla":"temperature","stat_t":"radio","val_tpl":"{{ value_json.tempc }}"}
		radio = {"id":1,"model":"TH","tempc":1}
		radio = {"id":2,"model":"TH","tempc":2}`, want: `
		bedroom | 'Bedroom': 21.3 °C | home/one/BTtoMQTT/A4 | model=TH,id=A4 | tempc
		loft | 'Loft': 9 °C | home/one/BTtoMQTT/B5 | model=TH,id=B5 | tempc
		th-1 | 'TH/1': 1 °C | radio | model=TH,id=1
		th-2 | 'TH/2': 2 °C | radio | model=TH,id=2`},
	"other announcements to Home Assistant": {script: `
		ha/device/box/config = {"device":{"identifiers":["box"],"name":"Box"},"state_topic":"box","availability":[{"topic":"box/up"}],"components":{"a":{"platform":"sensor","device_class":"temperature","value_template":"{{ value_json['air'].t[0] | float(0) | round(1) }}"},"b":{"p":"switch","command_topic":"box/do","payload_on":1,"payload_off":0,"value_template":"{{value_json.out}}"},"c":null}}
		box = {"air":{"t":[18.5]},"out":1}
		homeassistant/sensor/tenths/config = {"dev_cla":"temperature","stat_t":"tenths/temperature","val_tpl":"{{ value | float / 10 }}"}
		tenths/temperature = 95
		homeassistant/switch/blind/config = {"name":"Blind","cmd_t":"blind/do"}
		homeassistant/switch/odd/config = {"name":"Odd","cmd_t":"odd/do","stat_t":"odd/is","stat_on":"running"}`, want: `
		box | 'Box': 18.5 °C | box | air.t.0
		box | 'Box' | on | box/do | box | 0 | out | box/up
		CHANGE-ME-1 | 'Blind' | blind/do
		CHANGE-ME-2 | 'odd/is', 'Odd' | odd/do
		other | 'tenths/temperature' | left out`},
	"announced topics that no device may have": {script: `
		homeassistant/switch/a/config = {"cmd_t":"command/kitchen","dev":{"name":"a"}}
		homeassistant/switch/b/config = {"cmd_t":"$SYS/x","dev":{"name":"b"}}
		homeassistant/switch/c/config = {"cmd_t":"cmnd/+/POWER","dev":{"name":"c"}}
		homeassistant/switch/d/config = {"cmd_t":"d","pl_on":"\u0000","dev":{"name":"d"}}
		homeassistant/sensor/e/config = {"dev_cla":"temperature","stat_t":"#","dev":{"name":"e"}}
		homeassistant/sensor/f/config = {"dev_cla":"temperature","stat_t":"setpoint/hall","dev":{"name":"f"}}
		tasmota/discovery/G/config = ` + tasmotaAnnouncement("g", `,"rl":[1],"ft":"%prefix%","tp":["command","s","t"]`), want: `
		other | Tasmota 'g' | left out
		other | 'e' | left out
		other | 'f' | left out
		other | 'a' | left out
		other | 'b' | left out
		other | 'c' | left out
		other | 'd' | left out`},
	"Zigbee2MQTT by three routes": {script: `
		zigbee2mqtt/bridge/devices = ` + zigbeeList + `
		zigbee2mqtt/Hall sensor = {"temperature":19.5,"battery":90}
		zigbee2mqtt/Hall sensor/temperature = 19.5
		zigbee2mqtt/hall/heater = {"state":"ON","device_temperature":41}
		zigbee2mqtt/lamp = {"state":"ON"}
		zigbee2mqtt/twin = {"state_l1":"OFF","state_l2":"ON"}
		zigbee2mqtt/twin/availability = {"state":"offline"}
		homeassistant/sensor/0x1/temperature/config = {"device_class":"temperature","state_topic":"zigbee2mqtt/Hall sensor","value_template":"{{ value_json.temperature }}"}
		homeassistant/switch/0x2/switch_l1/config = {"command_topic":"zigbee2mqtt/twin/l1/set","state_topic":"zigbee2mqtt/twin","value_template":"{{ value_json[\"state_l1\"] }}"}`, want: `
		hall | Zigbee2MQTT 'Hall sensor': 19.5 °C | zigbee2mqtt/Hall sensor | temperature
		valve | Zigbee2MQTT 'valve': no reading yet | zigbee2mqtt/valve | local_temperature
		hall | Zigbee2MQTT 'hall/heater' | on | zigbee2mqtt/hall/heater/set | zigbee2mqtt/hall/heater | {state:OFF}
		CHANGE-ME-1 | Zigbee2MQTT 'twin', 'l1', offline | off | zigbee2mqtt/twin/set | zigbee2mqtt/twin | {state_l1:OFF}
		CHANGE-ME-2 | Zigbee2MQTT 'twin', 'l2', offline | on | zigbee2mqtt/twin/set | zigbee2mqtt/twin | {state_l2:OFF}`},
	"Zigbee2MQTT without its list": {ordered: true, script: `
		zigbee2mqtt/attic = {"temperature":7}
		zigbee2mqtt/attic = {"battery":80}
		zigbee2mqtt/plug = {"state":"OFF","child_lock":"ON"}
		zigbee2mqtt/plug/set = {"state":"ON"}
		zigbee2mqtt/lamp = {"state":"ON","brightness":3}
		homeassistant/switch/0x2/switch/config = {"command_topic":"z/fan/set","state_topic":"z/fan","value_template":"{{ value_json.state }}","device":{"identifiers":["zigbee2mqtt_0x2"],"name":"fan"}}
		homeassistant/switch/0x2/lock/config = {"command_topic":"z/fan/set/child_lock","state_topic":"z/fan","value_template":"{{ value_json.child_lock }}","device":{"identifiers":["zigbee2mqtt_0x2"]}}`, want: `
		attic | Zigbee2MQTT 'attic': 7 °C | zigbee2mqtt/attic
		CHANGE-ME-1 | Zigbee2MQTT 'fan' | z/fan/set | z/fan | {state:OFF} | z/fan/availability
		CHANGE-ME-2 | Zigbee2MQTT 'plug' | off | zigbee2mqtt/plug/set | zigbee2mqtt/plug | {state:OFF}`},
	"Shelly gen 1": {script: `
		shellies/shellyht-A1B2C3/sensor/temperature = 68
		shellies/shellyht-A1B2C3/online = false
		shellies/shed/sensor/temperature = 41
		shellies/shed/info = {"tmp":{"value":41,"units":"F","tC":5,"tF":41}}
		shellies/two/relay/0 = on
		shellies/two/relay/1 = overpower
		shellies/two/relay/0/power = 3
		shellies/two/temperature = 47
		shellies/two/temperature_f = 116.6
		shellies/two/ext_temperature/0 = 6
		shellies/two/ext_temperature_f/0 = 42.8
		shellies/announce = {"id":"boiler","model":"SHSW-1"}
		shellies/announce = {"id":"dimmer","model":"SHDM-2"}
		shellies/command = announce`, want: `
		shed | Shelly gen 1 'shed': 5 °C | shellies/shed/sensor/temperature | F
		shellyht-a1b2c3 | Shelly gen 1 'shellyht-A1B2C3', offline or asleep: 20 °C | shellies/shellyht-A1B2C3/sensor/temperature | F
		two | Shelly gen 1 'two': 6 °C | shellies/two/ext_temperature/0
		CHANGE-ME-1 | Shelly gen 1 'boiler' | shellies/boiler/relay/0/command | shellies/boiler/relay/0 | off
		CHANGE-ME-2 | Shelly gen 1 'two', 'relay/0' | on | shellies/two/relay/0/command | shellies/two/relay/0 | off
		CHANGE-ME-3 | Shelly gen 1 'two', 'relay/1' | off | shellies/two/relay/1/command | shellies/two/relay/1 | off
		other | Shelly gen 1 'dimmer' | it has not reported a relay or a temperature`},
	"Shelly gen 2": {script: `
		shellyplusht-a1b2c3/status/temperature:0 = {"id":0,"tC":21.4,"tF":70.5}
		shellyplusht-a1b2c3/events/rpc = {"params":{"ts":1,"temperature:0":{"id":0,"tC":21.4,"tF":70.5}}}
		shellyplus1pm-a1b2c3/online = true
		attic/events/rpc = {"params":{"ts":1,"temperature:0":{"id":0,"tC":5,"tF":41}}}
		home/pro/announce = {"id":"shellypro2-aabbcc","gen":2,"name":"Cellar"}
		shellies/announce = {"id":"shellypro2-aabbcc","gen":2,"name":"Cellar"}
		home/pro/status = {"sys":{},"switch:0":{"output":true,"temperature":{"tC":47}},"switch:1":{"output":false}}
		home/pro/events/rpc = {"params":{"ts":2,"switch:0":{"apower":5}}}
		porch/status/switch:0 = {"id":0,"output":false,"temperature":{"tC":47,"tF":116.6}}
		garage/online = true
		other/status = online`, want: `
		attic | Shelly gen 2 'attic': 5 °C | attic/events/rpc | temperature:0.tC
		shellyplusht-a1b2c3 | Shelly gen 2 'shellyplusht-a1b2c3': 21.4 °C | shellyplusht-a1b2c3/status/temperature:0
		CHANGE-ME-1 | Shelly gen 2 'Cellar', 'switch:0' | on | home/pro/command/switch:0 | home/pro/status/switch:0 | off
		CHANGE-ME-2 | Shelly gen 2 'Cellar', 'switch:1' | off | home/pro/command/switch:1 | home/pro/status/switch:1 | off
		CHANGE-ME-3 | Shelly gen 2 'porch' | off | porch/command/switch:0 | porch/status/switch:0 | off
		CHANGE-ME-4 | Shelly gen 2 'shellyplus1pm-a1b2c3' | shellyplus1pm-a1b2c3/command/switch:0 | shellyplus1pm-a1b2c3/status/switch:0 | off
		other | 'garage' | it may be a Shelly, which reports only a change`},
	"rtl_433 by two routes and two receivers": {script: `
		rtl_433/pi/events = {"time":"x","model":"Nexus-TH","id":77,"channel":1,"temperature_C":21.4}
		rtl_433/pi/devices/Nexus-TH/1/77/temperature_C = 21.4
		rtl_433/pi/devices/Nexus-TH/1/77/humidity = 40
		rtl_433/nas/devices/Nexus-TH/1/77/temperature_C = 21.4
		rtl_433/pi/events = {"time":"x","model":"Acurite-Tower","id":1234,"temperature_F":50}
		rtl_433/pi/events = {"time":"x","model":"Doorbell","id":1}`, want: `
		nexus-th-1-77 | rtl_433 'Nexus-TH/1/77', 'temperature_C': 21.4 °C | rtl_433/+/devices/Nexus-TH/1/77/temperature_C
		acurite-tower-1234 | rtl_433 'Acurite-Tower/1234': 10 °C | rtl_433/+/events | model=Acurite-Tower,id=1234`},
	"SenML, other topics, and Pipit's own": {script: `
		senml/lab = [{"n":"air","u":"Cel","v":21.4},{"n":"floor","u":"Cel","v":18}]
		hall/temperature = 19
		temperature/hall = 22
		setpoint/hall = {"low":20,"high":24}
		hall/target_temperature = 21
		hall/temperature/set = 21
		pi/cpu_temperature = 55
		hall/humidity = 40`, want: `
		hall-2 | 'hall/temperature': 19 °C | hall/temperature
		senml-lab-air | SenML 'senml/lab', 'air': 21.4 °C | senml/lab | air
		senml-lab-floor | SenML 'senml/lab', 'floor': 18 °C | senml/lab | floor`},
	"one sensor and one relay": {script: `
		attic/temperature = 7
		stat/plug/POWER = OFF`, want: `
		attic | 'attic/temperature': 7 °C | attic/temperature
		attic | Tasmota 'plug' | off | cmnd/plug/POWER | stat/plug/POWER`},
	"a lone pair with names from the factory": {script: `
		zigbee2mqtt/0x00158d0001a2b3c4 = {"temperature":7}
		stat/nursery_heater/POWER = OFF`, want: `
		0x00158d0001a2b3c4 | Zigbee2MQTT '0x00158d0001a2b3c4': 7 °C | zigbee2mqtt/0x00158d0001a2b3c4
		0x00158d0001a2b3c4 | Tasmota 'nursery_heater' | off | cmnd/nursery_heater/POWER | stat/nursery_heater/POWER`},
	"tyres": {script: `
		rtl_433/pi/events = {"time":"x","type":"TPMS","model":"Toyota","id":"f1a2","temperature_C":8}
		rtl_433/pi/devices/TPMS/Ford/c3d4/temperature_C = 9`},
	"a relay's inner temperature, alone and beside a probe": {script: `
		tele/hall/SENSOR = {"Time":"x","ANALOG":{"Temperature":38.4},"ENERGY":{"Power":0},"TempUnit":"C"}
		zigbee2mqtt/hall = {"temperature":18}
		tele/shed/SENSOR = {"Time":"x","ANALOG":{"Temperature1":48},"AM2301":{"Temperature":9},"TempUnit":"C"}
		stat/shed/POWER = OFF
		tele/pond/SENSOR = {"Time":"x","ANALOG":{"Temperature":4},"TempUnit":"C"}
		tele/loft/SENSOR = {"Time":"x","ANALOG":{"A0":512},"AM2301":{"Temperature":12},"ENERGY":{},"TempUnit":"C"}`, want: `
		hall-analog | Tasmota 'hall': 38.4 °C | tele/hall/SENSOR
		loft | Tasmota 'loft': 12 °C | tele/loft/SENSOR
		pond | Tasmota 'pond': 4 °C | tele/pond/SENSOR
		shed-analog | Tasmota 'shed', 'ANALOG.Temperature1': 48 °C | tele/shed/SENSOR | ANALOG.Temperature1
		shed | Tasmota 'shed', 'AM2301.Temperature': 9 °C | tele/shed/SENSOR | AM2301.Temperature
		hall | Zigbee2MQTT 'hall': 18 °C | zigbee2mqtt/hall
		shed | Tasmota 'shed' | off | cmnd/shed/POWER | stat/shed/POWER`},
	"a relay named like one of Pipit's own rooms": {script: `
		temperature/Hall = 18
		zigbee2mqtt/attic = {"temperature":5}
		stat/hall_heater/POWER = OFF`, want: `
		attic | Zigbee2MQTT 'attic': 5 °C | zigbee2mqtt/attic
		Hall | Tasmota 'hall_heater' | off | cmnd/hall_heater/POWER | stat/hall_heater/POWER`},
	"a name that fits two relays": {script: `
		attic/temperature = 7
		stat/attic-plug/POWER = OFF
		stat/attic-socket/POWER = OFF`, want: `
		attic | 'attic/temperature': 7 °C | attic/temperature
		CHANGE-ME-1 | Tasmota 'attic-plug' | off | cmnd/attic-plug/POWER | stat/attic-plug/POWER
		CHANGE-ME-2 | Tasmota 'attic-socket' | off | cmnd/attic-socket/POWER | stat/attic-socket/POWER`},
	"a sensor and a relay in different areas": {script: `
		homeassistant/sensor/a/config = {"dev_cla":"temperature","stat_t":"a","dev":{"sa":"Hall"}}
		homeassistant/switch/b/config = {"cmd_t":"b/do","stat_t":"b","dev":{"sa":"Cellar"}}`, want: `
		hall | 'a' in 'Hall': no reading yet | a
		CHANGE-ME-1 | 'b' in 'Cellar' | b/do | b`},
	"a withdrawn announcement": {ordered: true, script: `
		homeassistant/switch/b/config = {"cmd_t":"b/do"}
		homeassistant/switch/b/config =`},
}

func TestScenes(t *testing.T) {
	for name, scene := range scenes {
		t.Run(name, func(t *testing.T) {
			script, random := lines(scene.script), rand.New(rand.NewPCG(1, 2))
			for range 20 {
				if got := brief(hear(script)); !slices.Equal(got, lines(scene.want)) {
					t.Fatalf("got:\n%s\nwant:%s\nfrom:\n%s", strings.Join(got, "\n"), scene.want, strings.Join(script, "\n"))
				}
				if !scene.ordered {
					random.Shuffle(len(script), func(i, j int) { script[i], script[j] = script[j], script[i] })
				}
			}
		})
	}
}

func TestALoneRelayIsNotPairedAgainstTheEvidence(t *testing.T) {
	const heater, internal = "\nstat/heater/POWER = OFF", `tele/heater/SENSOR = {"Time":"x","ANALOG":{"Temperature":38.4},"TempUnit":"C"}`
	for name, script := range map[string]string{
		"different places":        "zigbee2mqtt/Garden sensor = {\"temperature\":3}\nstat/nursery_heater/POWER = OFF",
		"a place that is all hex": "facade/temperature = 3\nstat/nursery_heater/POWER = OFF",
		"rtl_433":                 "rtl_433/pi/devices/Nexus-TH/1/77/temperature_C = 3" + heater,
		"another radio gateway":   `home/OMG/RTL_433toMQTT = {"model":"Nexus-TH","id":77,"temperature_C":3}` + heater,
		"a room of Pipit's own":   "temperature/hall = 18\nattic/temperature = 5" + heater,
		"its inner temperature":   internal + heater,
		"which may be a probe":    internal + "\nattic/temperature = 5" + heater,
	} {
		if r := hear(lines(script)); len(r.Sensors) == 0 || len(r.Relays) != 1 || r.Relays[0].Room != "CHANGE-ME-1" {
			t.Errorf("%s: %q", name, brief(r))
		}
	}
	if file := hear(lines(internal+heater)).Settings(nil, true); !strings.Contains(file, "# Note: ANALOG is often") {
		t.Errorf("no note in:\n%s", file)
	}
}

func TestAProbeThatReadsNullIsMentioned(t *testing.T) {
	advice := hear([]string{`tele/h/SENSOR = {"Time":"x","AM2301":{"Temperature":null,"Humidity":null},"TempUnit":"C"}`}).Advice()
	if !strings.Contains(advice, "Tasmota 'h', 'AM2301': its temperature is null") || strings.Contains(advice, "Nothing was found") {
		t.Error(advice)
	}
}

func TestAFloodOfOtherTopicsHidesNoDevice(t *testing.T) {
	var f Finder
	payload := []byte(strings.Repeat("x", 60_000))
	for i := range 2 * maxUnknownBytes / len(payload) {
		f.Hear(fmt.Sprint("blob/", i), payload, 0)
	}
	f.Hear("stat/plug/POWER", []byte("ON"), 0)
	if r := f.Result(Gaps{}); len(r.Relays) != 1 || r.Overflow || f.keptBytes > maxUnknownBytes+1000 {
		t.Errorf("%d relays in %d bytes, overflow %v", len(r.Relays), f.keptBytes, r.Overflow)
	}
}

func TestABoundThatIsReachedIsToldOf(t *testing.T) {
	var large, many Finder
	payload := make([]byte, 8<<20)
	for i := range 20 {
		large.Hear(fmt.Sprint(i, "/bridge/devices"), payload, 0)
	}
	for i := range maxListed + 1 {
		many.Hear(fmt.Sprint("stat/", i, "/POWER"), []byte("ON"), 0)
	}
	for _, f := range []*Finder{&large, &many} {
		r := f.Result(Gaps{Missed: 3, CutShort: true})
		file := r.Settings(nil, true)
		if f.keptBytes > maxKeptBytes || len(r.Relays) > maxListed || len(file) > 4<<20 {
			t.Errorf("kept %d bytes and %d relays, and printed %d bytes", f.keptBytes, len(r.Relays), len(file))
		}
		if !strings.Contains(file, "more than find can keep") || !strings.Contains(file, "missed 3 messages") || !strings.Contains(file, "still coming") {
			t.Errorf("no warning in ...%s", file[max(0, len(file)-600):])
		}
	}
}
