package firmware

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
)

var shelly2Models = map[string]struct {
	code, app string
	relays    int
}{
	"shellyplus1": {"SNSW-001X16EU", "Plus1", 1}, "shellyplus1pm": {"SNSW-001P16EU", "Plus1PM", 1},
	"shellyplus2pm": {"SNSW-102P16EU", "Plus2PM", 2}, "shellyplusht": {"SNSN-0013A", "PlusHT", 0},
}

type shelly2MQTT struct {
	Status  bool `json:"status_ntf"`
	Control bool `json:"enable_control"`
}

type shelly2 struct {
	*Device
	id, info     string
	outputs      []*shellyOutput
	saved, inUse shelly2MQTT // a change takes a reboot
}

// Shelly2 starts a Shelly of the second generation. The id names its model, as in shellyplus1-a1b2c3: shellyplus1,
// shellyplus1pm, shellyplus2pm, or shellyplusht on batteries. SetUp takes an RPC request. It publishes under
// status/ only when asked, until MQTT.SetConfig has set status_ntf and Shelly.Reboot has followed.
func Shelly2(t testing.TB, broker, id string) *Device {
	t.Helper()
	name, _, _ := strings.Cut(id, "-")
	model, known := shelly2Models[name]
	if !known {
		t.Fatalf("%q names no model of Shelly", id)
	}
	d := &shelly2{Device: newDevice(t), id: id, saved: shelly2MQTT{Control: true}}
	d.info = fmt.Sprintf(`{"name":null,"id":%s,"mac":%q,"model":%q,"gen":2,"ver":"1.4.4","app":%q,"auth_en":false,"auth_domain":null}`,
		quote(id), mac(id), model.code, model.app)
	for range model.relays {
		d.outputs = append(d.outputs, d.addShellyOutput(strings.HasSuffix(name, "pm"), func(o *shellyOutput) {
			d.notify("NotifyStatus", o.component())
		}))
	}
	if d.sleeps = model.relays == 0; d.sleeps {
		d.addSensor("", 0.5)
	}
	d.clientID, d.qos = id, 1
	d.will = func() (string, string, bool) { return id + "/online", "false", true }
	d.boot, d.receive, d.configure = d.restore, d.dispatch, d.rpc
	d.greet = func() {
		if d.inUse.Control {
			d.subscribe("shellies/command", id+"/command", id+"/command/+")
		}
		d.retain(id+"/online", "true")
		d.notify("NotifyFullStatus", d.components()...)
	}
	return d.start(broker)
}

func (d *shelly2) restore() {
	d.inUse = d.saved
	for _, o := range d.outputs {
		o.restore()
	}
	if d.sleeps {
		d.every(reportTimer, 2*time.Hour, d.wake)
		d.wake()
	}
}

func (d *shelly2) rpc(text string) error {
	var request struct {
		ID     int
		Method string
		Params struct {
			ID     int
			Config json.RawMessage
		}
	}
	if err := decodeStrictly(text, &request); err != nil {
		return err
	}
	switch method := strings.ToLower(request.Method); {
	case method == "shelly.reboot":
		d.restart()
		return nil
	case method == "mqtt.setconfig":
		return decodeStrictly(string(request.Params.Config), &d.saved)
	case method == "switch.setconfig" && request.Params.ID < len(d.outputs):
		o := d.outputs[request.Params.ID]
		config := struct {
			AutoOff bool    `json:"auto_off"`
			Delay   float64 `json:"auto_off_delay"`
			AtBoot  string  `json:"initial_state"`
		}{o.autoOff > 0, cmp.Or(o.autoOff.Seconds(), 60), cmp.Or(o.atBoot, "match_input")}
		err := decodeStrictly(string(request.Params.Config), &config)
		if o.autoOff, o.atBoot = 0, config.AtBoot; config.AutoOff {
			o.autoOff = time.Duration(config.Delay * float64(time.Second))
		}
		return cmp.Or(err, oneOf(o.atBoot, "off", "on", "restore_last", "match_input"))
	}
	return fmt.Errorf("no handler for %s", request.Method)
}

func decodeStrictly[T any](text string, into *T) error {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}

func (d *shelly2) dispatch(topic, payload string) {
	for _, o := range d.outputs {
		if c := o.component(); topic == d.id+"/command/"+c.key {
			if payload == "status_update" {
				d.publish(d.id+"/status/"+c.key, c.status)
			} else if !o.obey(payload) {
				d.publish(d.id+"/error/"+c.key, "Invalid command")
			}
			return
		}
	}
	switch payload {
	case "announce":
		d.publish("shellies/announce", d.info)
		d.publish(d.id+"/announce", d.info)
	case "status_update":
		d.publish(d.id+"/status", "{"+members(d.components())+"}")
	}
}

// A component is a key such as switch:0, and its status in JSON.
type component struct{ key, status string }

func (o *shellyOutput) component() component {
	var errors string
	if o.overpower {
		errors = `,"errors":["overpower"]`
	}
	return component{"switch:" + o.id, fmt.Sprintf(`{"id":%s, "source":"MQTT", "output":%t,"temperature":{"tC":%.1f, "tF":%.1f}%s}`,
		o.id, o.on, chipCelsius, fahrenheit(chipCelsius), errors)}
}

func (d *shelly2) components() (all []component) {
	for _, o := range d.outputs {
		all = append(all, o.component())
	}
	for _, s := range d.Sensors {
		all = append(all, component{"humidity:0", `{"id": 0,"rh":48.2}`},
			component{"temperature:0", fmt.Sprintf(`{"id": 0,"tC":%.1f, "tF":%.1f}`, s.celsius, fahrenheit(s.celsius))})
	}
	return all
}

func members(components []component) string {
	var list []string
	for _, c := range components {
		list = append(list, quote(c.key)+":"+c.status)
	}
	return strings.Join(list, ",")
}

func (d *shelly2) notify(method string, components ...component) {
	d.publish(d.id+"/events/rpc", fmt.Sprintf(`{"src":%s,"dst":%s,"method":%q,"params":{"ts":%d.00,%s}}`,
		quote(d.id), quote(d.id+"/events"), method, d.wallTime().Unix(), members(components)))
	if d.inUse.Status {
		for _, c := range components {
			d.publish(d.id+"/status/"+c.key, c.status)
		}
	}
}
