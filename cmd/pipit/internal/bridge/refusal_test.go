package bridge

import (
	"bytes"
	"crypto/tls"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

func file(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestRefusedMessagesAreCountedAndPassed(t *testing.T) {
	t.Parallel()
	strict := func(mqtt string) func(*testing.T) *site {
		return func(t *testing.T) *site {
			users := file(t, "anonymous\n allow publish #\n deny publish t/denied\n allow subscribe #\n")
			return pipitSite(t, broker.Config{MQTT: mqtt, Users: users, Limits: broker.Limits{Message: 1000}})
		}
	}
	for name, kind := range map[string]func(*testing.T) *site{"native": strict(""), "mqtt": strict(testbroker.AnyPort), "mosquitto": func(t *testing.T) *site {
		return mosquittoSite(t, testbroker.Reserve(t), "max_packet_size 1000\nacl_file "+file(t, "topic #\ntopic $test/#\ntopic deny t/denied\n")+"\n")
	}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			local, remote := pipitSite(t, broker.Config{Limits: broker.Limits{Levels: 300}}), kind(t)
			there := remote.watch("t/ok")
			b := start(t, local, remote, Config{Out: []string{"t/#"}})
			// Mosquitto answers a topic of over 200 levels by hanging up.
			for _, bad := range []string{"t/denied 1", "t/large " + strings.Repeat("x", 50_000), "t" + strings.Repeat("/a", 250) + " 1"} {
				local.publish(bad, "t/ok "+bad[:3])
				there.expect("t/ok " + bad[:3])
			}
			b.logs(`msg="a message was refused" side=remote topic=t/denied`)
			b.stops("out.refused=3")
			b = start(t, local, remote, Config{Out: []string{"t/#"}})
			local.publish("t/ok end")
			there.expect("t/ok end")
			b.stops("out.refused=0")
		})
	}
}

func TestWhatOnlyOneBrokerAllowsIsRefusedInTheBridge(t *testing.T) {
	t.Parallel()
	local, remote := kinds["mosquitto"](t), kinds["native"](t)
	here, there := local.watch("t/ok"), remote.watch("t/ok")
	config := both("t/#")
	config.Buffer = leastBuffer
	b := start(t, local, remote, config)
	local.mosquittoPub("\xff", "-t", "t/text", "-s", "-D", "publish", "payload-format-indicator", "1")
	local.mosquittoPub("", "-t", "t/back", "-m", "1", "-D", "publish", "response-topic", "a/#")
	local.mosquittoPub(strings.Repeat("x", 3*leastBuffer), "-t", "t/large", "-s")
	local.publish("t/ok 1")
	there.expect("t/ok 1")
	remote.publish("t/new\nline 1", "t/ok 2")
	here.expect("t/ok 1", "t/ok 2")
	b.stops("out.refused=3", "in.refused=1")
}

func TestItCopiesWithoutTheRightToItsOwnTopics(t *testing.T) {
	t.Parallel()
	users := file(t, "anonymous\n allow publish t\n allow subscribe t\n")
	for _, mqtt := range []string{"", testbroker.AnyPort} {
		local, remote := kinds["native"](t), pipitSite(t, broker.Config{MQTT: mqtt, Users: users})
		there := remote.watch("t")
		b := start(t, local, remote, Config{Out: []string{"t"}})
		b.logs("topic=bridge/b/state")
		local.publish("t 1")
		there.expect("t 1")
		b.stops()
		launch(t, local, remote, Config{In: []string{"other"}}).fails(`the remote broker: subscribing to "other"`)
		if mqtt != "" {
			launch(t, local, remote, Config{In: []string{"t"}}).fails("must be allowed to publish and read bridge/b/#")
		}
	}
}

func TestEachSideHasItsOwnLogin(t *testing.T) {
	t.Parallel()
	passwords := file(t, "near:secret-1\n")
	must(t, exec.Command(testenv.Tool(t, "mosquitto_passwd"), "-U", passwords).Run())
	near, far := certstest.New(t, "127.0.0.1"), certstest.New(t, "127.0.0.1")
	// A rule for # does not reach under $, so the markers take their second topic.
	local := mosquittoSite(t, testbroker.Reserve(t), "certfile "+near.CertFile+"\nkeyfile "+near.KeyFile+"\npassword_file "+passwords+
		"\nacl_file "+file(t, "topic t\nuser near\ntopic #\n")+"\n")
	remote := pipitSite(t, broker.Config{
		DTLS: testbroker.AnyPort, MQTTS: testbroker.AnyPort, TLSCert: far.CertFile, TLSKey: far.KeyFile, TLSClientCA: far.AuthorityFile,
		Users: file(t, "anonymous\n allow subscribe #\nuser far\n password none\n allow publish #\n allow subscribe #\n"),
	})
	issued := far.Client(t, "far", time.Hour)
	pair, err := tls.LoadX509KeyPair(issued.CertFile, issued.KeyFile)
	must(t, err)
	config, there := both("t"), remote.watch("t")
	config.Local = Broker{URL: strings.Replace(local.url, "mqtt", "mqtts", 1), User: "near", Password: "secret-1", TLS: &tls.Config{RootCAs: near.Roots}}
	for _, url := range []string{"pipits://" + remote.pipit.Addrs().DTLS, "mqtts://" + remote.pipit.Addrs().MQTTS} {
		config.Remote = Broker{URL: url, TLS: &tls.Config{RootCAs: far.Roots, Certificates: []tls.Certificate{pair}}}
		b := start(t, local, remote, config)
		local.publish("t " + url)
		there.expect("t " + url)
		b.stops()
	}

	wrong := config
	wrong.Local.Password = "secret-2"
	b := launch(t, local, remote, wrong)
	if b.fails("the local broker: not authorized"); strings.Contains(b.log.String(), "secret") {
		t.Error("the log holds a password")
	}
	config.Local.TLS = config.Remote.TLS
	launch(t, local, remote, config).logs("--local-ca")
}

func TestABrokerWithoutRetainAsPublishedIsNamed(t *testing.T) {
	t.Parallel()
	local, remote := kinds["native"](t), kinds["native"](t)
	remote.behind(simnet.Faults{}).SetDrop(func(_ simnet.Direction, datagram []byte) bool {
		if p, _ := wire.ParsePacket(datagram); p.Type == wire.TypeHello {
			hello, _ := wire.ParseOptions(p.Body)
			offer := (&wire.Options{Features: hello.Features}).Append(nil)
			datagram[bytes.LastIndex(datagram, offer)+2] &^= byte(wire.FeatureRetainAsPublished)
		}
		return false
	})
	start(t, local, remote, Config{Out: []string{"t"}}).stops()
	launch(t, local, remote, Config{In: []string{"t"}}).fails("too old for retain-as-published; upgrade it, or give its mqtt:// address if it speaks MQTT 5")
}

func TestOneBrokerUnderTwoAddressesEndsIt(t *testing.T) {
	t.Parallel()
	s := kinds["mqtt"](t)
	config := both("#")
	config.Remote.URL = s.pipit.Addr
	launch(t, s, s, config).fails("taken over")
}

func TestBadSettingsNameTheirFlag(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"--name":                     func(c *Config) { c.Name = "a/b" },
		"nothing to copy":            func(c *Config) { c.Out = nil },
		"--in: invalid topic":        func(c *Config) { c.In = []string{"a/#/b"} },
		"and loop":                   func(c *Config) { c.Out = []string{"$share/g/t"} },
		"--prefix":                   func(c *Config) { c.Prefix = "a/+" },
		"with --remote":              func(c *Config) { c.Remote.URL = "" },
		"--remote: \"ws://":          func(c *Config) { c.Remote.URL = "ws://127.0.0.1" },
		"has no port":                func(c *Config) { c.Local.URL = "mqtt://127.0.0.1:70000" },
		"is not one host":            func(c *Config) { c.Local.URL = "mqtt://a,b" },
		"PIPIT_LOCAL_PASSWORD":       func(c *Config) { c.Local.URL = "mqtt://me:secret@127.0.0.1" },
		"joins two brokers":          func(c *Config) { c.Remote = c.Local },
		"use mqtts://":               func(c *Config) { c.Local = Broker{URL: "mqtt://192.0.2.1", User: "me", Password: "secret"} },
		"--allow-cleartext-password": func(c *Config) { c.Remote = Broker{URL: "pipit://192.0.2.1", User: "me", Password: "secret"} },
		"--window 99999":             func(c *Config) { c.Window = 99999 },
		"--window 0":                 func(c *Config) { c.Window = 0 },
		"--buffer":                   func(c *Config) { c.Buffer = 1 },
		"--max-age":                  func(c *Config) { c.MaxAge = -1 },
	} {
		c := Config{Local: Broker{URL: "mqtt://127.0.0.1"}, Remote: Broker{URL: "127.0.0.1:1"}, Name: "b", Out: []string{"t"}, Window: client.AutoWindow, KeepAlive: 1e9, Buffer: leastBuffer}
		must(t, c.Check())
		change(&c)
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
