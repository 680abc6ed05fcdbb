//go:build unix

package auth

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/pipit-iot/pipit/internal/testkit/testenv"
	"github.com/pipit-iot/pipit/internal/users"
)

// The same files go to a real Mosquitto and through the import, and both are asked
// about each of these users, clients and topics.
var (
	matrixUsers   = []string{"", "ann", "zoë b", "unlisted", "ann/x", "+", "%c"}
	matrixClients = []string{"x", "ann", "x/ann", "#", "%u", "$x"}
	matrixTopics  = []string{
		"a", "a/", "/a", "a/x", "a/ann", "a/ann/x", "a/x/ann", "a/x/ann/x", "a/zoë b", "a/unlisted", "a/%u", "a/%c", "a/%ann", "x", "x/a", "ann/x",
		"ann-x", "a b/x", "read", "$x/a", "$x/ann", "$SYS/a", "$SYSTEM/a", "$share/g/a", bridgeTopic,
	}
)

const bridgeTopic = "$SYS/broker/connection/x/state"

// The watcher sees what others have published, and publishes what they might read.
const watcherACL = "\nuser watcher\ntopic #\ntopic $x/#\ntopic $SYSTEM/#\ntopic $share/#\ntopic " + bridgeTopic + "\n"

const writtenACL = `topic read a/#
topic deny a/x
user ann
topic a/#
topic  write   a b/+ 
topic read
pattern deny a/%u/#
topic $SYSTEM/#
topic $share/g/a
topic $SYS/#
user zoë b
topic read a/%u
topic deny a/x
pattern a/+/#
pattern write %c/#
pattern read %u-%c
user ann
topic deny a/+/ann
pattern read $x/%u
pattern write $SYS/broker/connection/%c/state
pattern deny a/%c/ann/#
`

func randomACL(seed uint64) string {
	random := rand.New(rand.NewPCG(seed, 0))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	var lines []string
	for range 4 + random.IntN(16) {
		if random.IntN(4) == 0 {
			lines = append(lines, "user "+pick("ann", "zoë b", "ann/x", "+", "%c"))
		}
		filter := pick("a", "a", "a", "+", "%u", "%c", "$x") + pick("", "/+", "/x", "/%u", "/%c", "/%%u", "/") + pick("", "", "/#", "/#", "/%c", "/+")
		lines = append(lines, pick("topic ", "pattern ")+pick("", "read ", "write ", "readwrite ", "deny ")+pick(filter, filter, filter, filter, "#"))
	}
	return strings.Join(lines, "\n")
}

func TestImportGrantsWhatMosquittoDoes(t *testing.T) {
	passwords := filepath.Join(t.TempDir(), "passwd")
	must(t, os.WriteFile(passwords, nil, 0o600))
	for i, name := range slices.Concat(matrixUsers[1:], []string{"watcher"}) {
		scheme := []string{"sha512", "sha512-pbkdf2"}[i%2]
		must(t, exec.Command(testenv.Tool(t, "mosquitto_passwd"), "-H", scheme, "-b", passwords, name, "pä:ss "+name).Run())
	}
	acls := map[string]string{"no file": "", "no rules": watcherACL, "written": writtenACL + watcherACL}
	for seed := range uint64(25) {
		acls[fmt.Sprint("seed ", seed)] = randomACL(seed) + watcherACL
	}
	for name, acl := range acls {
		t.Run(name, func(t *testing.T) {
			source := users.Mosquitto{Passwords: passwords, Anonymous: true}
			if acl != "" {
				source.ACL = write(t, acl)
			}
			if compare(t, source); t.Failed() {
				t.Log(acl)
			}
		})
	}
}

func compare(t *testing.T, source users.Mosquitto) {
	imported, _, err := source.Read()
	must(t, err)
	path := filepath.Join(t.TempDir(), "users")
	must(t, users.Edit(path, func(f *users.File) error { return f.Set(imported...) }))
	policy, err := Load(path)
	must(t, err)

	socket := startMosquitto(t, source)
	watcher := dialMosquitto(t, socket, "watcher", "watcher")
	for _, name := range matrixUsers {
		must(t, login(t.Context(), policy, name, "pä:ss "+name, here))
		for _, id := range matrixClients {
			client := dialMosquitto(t, socket, name, id)
			read, written, rights := watcher.reaches(client), client.reaches(watcher), policy.Rights(name, id)
			// Mosquitto lets such a name lead a pattern elsewhere, and we do not.
			mayWiden := strings.Contains(name+id, "/") || id[0] == '$'
			for _, topic := range matrixTopics {
				if strings.HasPrefix(topic, "$x") && source.ACL == "" {
					continue // no filter stands for every topic under $
				}
				// Nobody can publish to the rest of $SYS, which is the router's business, so reading it cannot be tried.
				guarded := strings.HasPrefix(topic, "$SYS") && topic != bridgeTopic
				ours := [2]bool{rights.MayRead(topic) && !guarded, rights.MayPublish(topic) && topic != "$SYS/a"}
				theirs := [2]bool{read[topic], written[topic]}
				if wider := ours[0] && !theirs[0] || ours[1] && !theirs[1]; wider || ours != theirs && !mayWiden {
					t.Errorf("user %q, client %q, read and write %q: %v, but Mosquitto says %v", name, id, topic, ours, theirs)
				}
			}
			client.Close()
		}
	}
}

// startMosquitto returns the path of its socket.
func startMosquitto(t *testing.T, source users.Mosquitto) string {
	settings := "password_file " + source.Passwords + "\n"
	if source.ACL != "" {
		settings += "acl_file " + source.ACL + "\n"
	}
	return testenv.Mosquitto(t.Context(), t, settings)
}

type mosquittoClient struct {
	net.Conn
	t *testing.T
}

func dialMosquitto(t *testing.T, socket, name, id string) mosquittoClient {
	conn, err := net.Dial("unix", socket)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	connect := packets.NewControlPacket(packets.Connect).(*packets.ConnectPacket)
	connect.ProtocolName, connect.ProtocolVersion, connect.CleanSession, connect.ClientIdentifier = "MQTT", 4, true, id
	connect.UsernameFlag, connect.Username, connect.PasswordFlag, connect.Password = name != "", name, name != "", []byte("pä:ss "+name)
	subscribe := packets.NewControlPacket(packets.Subscribe).(*packets.SubscribePacket)
	subscribe.MessageID, subscribe.Topics, subscribe.Qoss = 1, []string{"#", "$x/#", "$SYS/#", "$SYSTEM/#"}, make([]byte, 4)
	must(t, connect.Write(conn))
	must(t, subscribe.Write(conn))
	c := mosquittoClient{conn, t}
	c.received()
	return c
}

// reaches publishes to every topic, and returns those that the other client got.
func (c mosquittoClient) reaches(other mosquittoClient) map[string]bool {
	other.received()
	for _, topic := range matrixTopics {
		publish := packets.NewControlPacket(packets.Publish).(*packets.PublishPacket)
		publish.TopicName = topic
		must(c.t, publish.Write(c))
	}
	c.received()
	return other.received()
}

// received reads up to the answer to a ping. Mosquitto has one thread, so by then it
// has passed on all that this client sent, and sent all that it owed.
func (c mosquittoClient) received() map[string]bool {
	must(c.t, packets.NewControlPacket(packets.Pingreq).Write(c))
	for topics := map[string]bool{}; ; {
		packet, err := packets.ReadPacket(c)
		must(c.t, err)
		switch packet := packet.(type) {
		case *packets.PublishPacket:
			topics[packet.TopicName] = true
		case *packets.PingrespPacket:
			return topics
		}
	}
}
