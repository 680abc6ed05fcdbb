package dtlsio

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/dtls/v4/pkg/crypto/ciphersuite"
	"github.com/pion/dtls/v4/pkg/protocol/alert"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

var (
	home, away, elsewhere = addressOf(1), addressOf(2), addressOf(3)

	noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
)

func addressOf(port int) netip.AddrPort {
	return netip.AddrPortFrom(netip.IPv6Loopback(), uint16(port))
}

// end is an association just after its handshake, and what it did with the last datagram.
type end struct {
	association
	sent      []udpio.Datagram
	delivered []string
}

func newEnds(t testing.TB, suite ciphersuite.ID, serverID, clientID string) (client, server *end) {
	newEnd := func(isClient bool, local, remote byte, localID, remoteID string) *end {
		records, err := newRecordLayer(agreement{
			CipherSuiteID: uint16(suite), MasterSecret: []byte("secret"), IsClient: isClient,
			LocalRandom: [32]byte{local}, RemoteRandom: [32]byte{remote}, SequenceNumber: 1, RemoteSequenceNumber: 1,
			LocalConnectionID: []byte(localID), RemoteConnectionID: []byte(remoteID),
		})
		must(t, err)
		return &end{association: association{remote: home, records: records, checksPath: true}}
	}
	return newEnd(true, 1, 2, clientID, serverID), newEnd(false, 2, 1, serverID, clientID)
}

func usualEnds(t testing.TB) (client, server *end) {
	return newEnds(t, ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, "CONNECID", "")
}

func eachProtection(t *testing.T, test func(t *testing.T, client, server *end)) {
	for _, suite := range []ciphersuite.ID{ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_128_CCM} {
		for _, id := range []string{"", "CONNECID"} {
			t.Run(fmt.Sprintf("%v,%q", suite, id), func(t *testing.T) {
				client, server := newEnds(t, suite, id, id)
				test(t, client, server)
			})
		}
	}
}

func (e *end) say(text string) []byte { return e.seal(nil, []byte(text)) }

func (e *end) take(now time.Time, from netip.AddrPort, datagram []byte) {
	e.sent, e.delivered = nil, nil
	e.handle(now, from, bytes.Clone(datagram),
		func(to netip.AddrPort, data []byte) {
			e.sent = append(e.sent, udpio.Datagram{Path: udpio.Path{Remote: to}, Data: data})
		},
		func(data []byte) { e.delivered = append(e.delivered, string(data)) })
}

func (e *end) expect(t *testing.T, what string, datagram []byte, want ...string) {
	t.Helper()
	if e.take(noon, home, datagram); !slices.Equal(e.delivered, want) || len(e.sent) > 0 || e.err != nil {
		t.Fatalf("%s: delivered %q, want %q; sent %d datagrams; error %v", what, e.delivered, want, len(e.sent), e.err)
	}
}

func TestOnlyAnUnchangedRecordIsDelivered(t *testing.T) {
	eachProtection(t, func(t *testing.T, client, server *end) {
		datagram := client.say("on\x00")
		for bit := range 8 * len(datagram) {
			changed := bytes.Clone(datagram)
			changed[bit/8] ^= 1 << (bit % 8)
			server.expect(t, fmt.Sprint("bit ", bit, " changed"), changed)
			server.expect(t, "cut short", datagram[:bit/8])
		}
		client.expect(t, "sent back", datagram)
		server.expect(t, "after forgeries with later numbers", datagram, "on\x00")
	})
}

func TestEachRecordIsDeliveredOnce(t *testing.T) {
	eachProtection(t, func(t *testing.T, client, server *end) {
		client.records.next = firstNumber
		server.expect(t, "the number of Finished", client.say("0"))
		var datagrams [][]byte
		for i := range replayWindow + 1 {
			datagrams = append(datagrams, client.say(fmt.Sprint(i)))
		}
		server.expect(t, "the newest", datagrams[replayWindow], fmt.Sprint(replayWindow))
		server.expect(t, "older than the window", datagrams[0])
		server.expect(t, "several in a datagram", slices.Concat(datagrams[2], datagrams[2], datagrams[1]), "2", "1")
		for _, i := range []int{1, 2, replayWindow} {
			server.expect(t, "a replay", datagrams[i])
		}
	})
}

func TestNumbersNeverWrap(t *testing.T) {
	client, server := usualEnds(t)
	client.records.next = lastNumber
	server.expect(t, "the last number", client.say("last"), "last")
	if datagram := client.say("more"); datagram != nil {
		t.Errorf("sealed %x", datagram)
	}
}

func TestAlerts(t *testing.T) {
	for _, c := range []struct {
		level       alert.Level
		description alert.Description
		ends        bool
		answers     int
	}{
		{alert.Warning, alert.CloseNotify, true, 1},
		{alert.Fatal, alert.InternalError, true, 0},
		{alert.Warning, alert.NoRenegotiation, false, 0},
	} {
		client, server := usualEnds(t)
		server.take(noon, home, append(client.records.seal(nil, typeAlert, []byte{byte(c.level), byte(c.description)}), client.say("after")...))
		if (server.err != nil) != c.ends || (server.delivered == nil) != c.ends || (server.say("after") == nil) != c.ends || len(server.sent) != c.answers {
			t.Errorf("%+v: error %v, delivered %q, %d answers", c, server.err, server.delivered, len(server.sent))
		}
	}
}

// answer has the client speak from an address, and returns its response to the challenge.
func answer(t *testing.T, client, server *end, from netip.AddrPort) []byte {
	t.Helper()
	if server.take(noon, from, client.say("moved")); len(server.sent) != 1 || server.sent[0].Path.Remote != from {
		t.Fatalf("the server sent %v", server.sent)
	}
	client.take(noon, home, server.sent[0].Data)
	return client.sent[0].Data
}

func TestOnlyATimelyAnswerFromThereMovesAnAssociation(t *testing.T) {
	for name, c := range map[string]struct {
		from, want  netip.AddrPort
		after       time.Duration
		otherCookie bool
	}{
		"in time":         {from: away, want: away},
		"late":            {from: away, want: home, after: challengeExpiry},
		"another address": {from: elsewhere, want: home},
		"another cookie":  {from: away, want: home, otherCookie: true},
	} {
		client, server := usualEnds(t)
		response := answer(t, client, server, away)
		answer(t, client, server, elsewhere) // which must not displace the first
		if c.otherCookie {
			response = client.records.seal(nil, typePathCheck, append([]byte{pathResponse}, make([]byte, cookieSize)...))
		}
		if server.take(noon.Add(c.after), c.from, response); server.remote != c.want {
			t.Errorf("%s: it is at %v, want %v", name, server.remote, c.want)
		}
	}
}

func TestChallengesAreFew(t *testing.T) {
	client, server := usualEnds(t)
	expect := func(what string, now time.Time, from netip.AddrPort, datagram []byte, want int) {
		t.Helper()
		if server.take(now, from, datagram); len(server.sent) != want || len(server.delivered) != 1 {
			t.Errorf("%s: %d challenges, want %d; delivered %q", what, len(server.sent), want, server.delivered)
		}
	}
	overtaken := client.say("old")
	expect("a new address", noon, away, client.say("new"), 1)
	expect("an overtaken record", noon, elsewhere, overtaken, 0)
	expect("while one waits", noon, away, client.say("new"), 0)
	expect("once that has expired", noon.Add(challengeExpiry), away, client.say("new"), 1)
	for port := range 3 * maxChallenges {
		expect("many addresses", noon, addressOf(100+port), client.say("new"), 1)
	}
	if len(server.challenges) > maxChallenges {
		t.Errorf("%d challenges wait", len(server.challenges))
	}
	server.checksPath = false
	expect("without the extension", noon, elsewhere, client.say("new"), 0)

	client, server = newEnds(t, ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, "CONNECID", string(make([]byte, 255)))
	expect("a challenge that would amplify", noon, away, client.say("new"), 0)
}

func TestRecordsNeedNoAllocation(t *testing.T) {
	client, server := usualEnds(t)
	buffer, data, delivered := make([]byte, maxDatagram), make([]byte, MaxPayload), 0
	allocations := testing.AllocsPerRun(100, func() {
		server.handle(noon, home, client.seal(buffer, data), nil, func([]byte) { delivered++ })
	})
	if allocations > 0 || delivered < 100 {
		t.Errorf("%v allocations for each of %d records", allocations, delivered)
	}
}

// A peer with the keys may seal anything.
func FuzzRecord(f *testing.F) {
	f.Add(byte(0), []byte{0, 0})
	f.Add(byte(typeAlert), []byte{1})
	f.Add(byte(typePathCheck), []byte("\x01ANYTHING"))
	f.Add(byte(typeHandshake), []byte{})
	f.Fuzz(func(t *testing.T, kind byte, content []byte) {
		client, server := usualEnds(t)
		if server.take(noon, away, client.records.seal(nil, kind, content)); server.remote != home {
			t.Errorf("it moved to %v", server.remote)
		}
	})
}
