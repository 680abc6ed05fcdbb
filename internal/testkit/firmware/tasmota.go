package firmware

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// AM2301 stands for a Tasmota sensor of that type, which has no Id.
const AM2301 = "AM2301"

type tasmota struct {
	*Device
	topic, fullTopic string
	settings         map[string]int // by the command's name in lower case
	greeted          bool           // since the boot
}

// Tasmota starts a device with so many relays, and with probes: AM2301, or a DS18B20's Id.
// One with probes is an ESP32 that reports its chip too. SetUp takes a line for the console.
func Tasmota(t testing.TB, broker, topic string, relays int, probes ...string) *Device {
	d := &tasmota{Device: newDevice(t), topic: topic, fullTopic: "%prefix%/%topic%/", settings: map[string]int{
		"poweronstate": 3, "teleperiod": 300, "powerretain": 0,
		"setoption8":  0, // Fahrenheit
		"setoption26": 0, // POWER1, even for a single relay
	}}
	for i := range relays {
		r := d.addRelay(strconv.Itoa(i + 1))
		r.turn = func(on bool) { d.turn(r, on) }
		r.overload = func() {
			d.publish(d.path("stat", "WARNING"), fmt.Sprintf(`{%s,"MaxPowerReached":2600}`, d.time()))
			d.turn(r, false)
		}
		d.settings["pulsetime"+r.id] = 0
	}
	for _, id := range probes {
		d.addSensor(id, 0)
	}
	d.clientID = "DVES_" + mac(topic)[6:]
	d.will = func() (string, string, bool) { return d.path("tele", "LWT"), "Offline", true }
	d.boot, d.greet, d.configure = d.restore, d.announce, d.console
	d.receive = func(topic, payload string) {
		if d.console(topic[strings.LastIndex(topic, "/")+1:]+" "+payload) != nil {
			d.publish(d.path("stat", "RESULT"), `{"Command":"Unknown"}`)
		}
	}
	return d.start(broker)
}

func (d *tasmota) path(prefix, last string) string { return d.pathOf(d.topic, prefix, last) }

func (d *tasmota) pathOf(topic, prefix, last string) string {
	return strings.NewReplacer("%prefix%", prefix, "%topic%", topic).Replace(d.fullTopic) + last
}

func (d *tasmota) time() string { return d.wallTime().Format(`"Time":"2006-01-02T15:04:05"`) }

func (d *tasmota) restore() {
	d.greeted = false
	for _, r := range d.Relays {
		d.pulse(r, map[int]bool{1: true, 2: !r.saved, 3: r.saved}[d.settings["poweronstate"]])
	}
	d.schedule()
}

func (d *tasmota) schedule() {
	d.every(reportTimer, time.Duration(max(10, d.settings["teleperiod"]))*time.Second, func() {
		d.publish(d.path("tele", "STATE"), d.state())
		if len(d.Sensors) > 0 {
			d.publish(d.path("tele", "SENSOR"), d.readings())
		}
	})
}

func (d *tasmota) announce() {
	d.retain(d.path("tele", "LWT"), "Online")
	d.publish(d.path("cmnd", "POWER"), "") // it really does, on its own command topic
	d.subscribe(d.path("cmnd", "#"), d.pathOf("tasmotas", "cmnd", "#"))
	if !d.greeted {
		for _, r := range d.Relays {
			d.report(r)
		}
	}
	d.greeted = true

	relays := slices.Repeat([]string{"0"}, 8)
	for i := range d.Relays {
		relays[i] = "1"
	}
	discovery := "tasmota/discovery/" + mac(d.topic)
	d.retain(discovery+"/config", fmt.Sprintf(`{"ip":"192.0.2.7","dn":"Tasmota","fn":["Tasmota",null,null,null,null,null,null,null],`+
		`"hn":%s,"mac":%q,"md":"Generic","ty":0,"if":0,"ofln":"Offline","onln":"Online","state":["OFF","ON","TOGGLE","HOLD"],`+
		`"sw":"14.3.0","t":%s,"ft":%s,"tp":["cmnd","stat","tele"],"rl":[%s],"so":{"4":0,"11":0,"13":0,"17":0,"20":0,"30":0},"lk":0,"lt_st":0,"ver":1}`,
		quote(d.topic+"-1234"), mac(d.topic), quote(d.topic), quote(d.fullTopic), strings.Join(relays, ",")))
	d.retain(discovery+"/sensors", `{"sn":`+d.readings()+`,"ver":1}`)
}

func (d *tasmota) console(line string) error {
	name, argument, _ := strings.Cut(strings.TrimSpace(line), " ")
	name, argument = strings.ToLower(name), strings.TrimSpace(argument)
	if name == "power" || name == "pulsetime" {
		name += "1"
	}
	relay := slices.IndexFunc(d.Relays, func(r *Relay) bool { return name == "power"+r.id })
	_, isSetting := d.settings[name]
	number, notNumber := strconv.Atoi(argument)
	switch {
	case name == "backlog":
		for command := range strings.SplitSeq(argument, ";") {
			if err := d.console(command); err != nil {
				return err
			}
		}
	case relay >= 0:
		// Anything but an order, such as nothing, asks for the state.
		if !d.Relays[relay].obey(cmp.Or(map[string]string{"0": "off", "1": "on", "2": "toggle"}[argument], strings.ToLower(argument))) {
			d.report(d.Relays[relay])
		}
	case name == "fulltopic":
		d.fullTopic = argument
		d.restart()
	case isSetting && notNumber == nil:
		d.settings[name] = number
		d.schedule()
	default:
		return fmt.Errorf("unknown command %q", line)
	}
	return nil
}

// turn answers even if nothing changes.
func (d *tasmota) turn(r *Relay, on bool) {
	d.pulse(r, on)
	d.report(r)
}

func (d *tasmota) pulse(r *Relay, on bool) {
	r.drive(on)
	d.cancel(r.id)
	if pulse := time.Duration(d.settings["pulsetime"+r.id]); on && pulse > 111 {
		d.after(r.id, (pulse-100)*time.Second, func() { d.turn(r, false) })
	} else if on && pulse > 0 {
		d.after(r.id, pulse*time.Second/10, func() { d.turn(r, false) })
	}
}

// key does not depend on how the command named the relay.
func (d *tasmota) key(r *Relay) string {
	if len(d.Relays)+d.settings["setoption26"] > 1 {
		return "POWER" + r.id
	}
	return "POWER"
}

func (d *tasmota) report(r *Relay) {
	d.publish(d.path("stat", "RESULT"), fmt.Sprintf(`{%q:%q}`, d.key(r), r.word()))
	d.send(d.path("stat", d.key(r)), r.word(), d.settings["powerretain"] == 1)
}

func (d *tasmota) state() string {
	state := fmt.Sprintf(`{%s,"UptimeSec":%.0f,"Heap":25`, d.time(), d.now.Seconds())
	for _, r := range d.Relays {
		state += fmt.Sprintf(`,%q:%q`, d.key(r), r.word())
	}
	return state + `,"Wifi":{"AP":1,"RSSI":76,"Signal":-62}}`
}

// readings numbers the probes that work, so one that fails renames the rest.
func (d *tasmota) readings() string {
	if len(d.Sensors) == 0 {
		return "{" + d.time() + "}"
	}
	unit, convert := "C", func(celsius float64) float64 { return celsius }
	if d.settings["setoption8"] == 1 {
		unit, convert = "F", fahrenheit
	}
	report := "{" + d.time()
	working := slices.DeleteFunc(slices.Clone(d.Sensors), func(s *Sensor) bool { return math.IsNaN(s.celsius) })
	for i, s := range working {
		switch {
		case s.id == AM2301:
			report += fmt.Sprintf(`,"AM2301":{"Temperature":%.1f,"Humidity":48.2,"DewPoint":%.1f}`, convert(s.celsius), convert(s.celsius-11))
		case len(working) == 1:
			report += fmt.Sprintf(`,"DS18B20":{"Id":%s,"Temperature":%.1f}`, quote(s.id), convert(s.celsius))
		default:
			report += fmt.Sprintf(`,"DS18B20-%d":{"Id":%s,"Temperature":%.1f}`, i+1, quote(s.id), convert(s.celsius))
		}
	}
	return report + fmt.Sprintf(`,"ESP32":{"Temperature":%.1f},"TempUnit":%q}`, convert(chipCelsius), unit)
}
