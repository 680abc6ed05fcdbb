package dtlsio

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/pion/dtls/v4"

	"github.com/pipit-iot/pipit/internal/testkit/testenv"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

var opensslSuites = []string{"ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-ECDSA-AES128-CCM"}

// openssl runs until the test ends. await returns the rest of the next line that starts with prefix.
func openssl(t *testing.T, args ...string) (input io.Writer, await func(prefix string) string) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	cmd := exec.CommandContext(ctx, testenv.Tool(t, "openssl"), args...)
	input, err := cmd.StdinPipe()
	must(t, err)
	output, err := cmd.StdoutPipe()
	must(t, err)
	cmd.Stderr = t.Output()
	must(t, cmd.Start())
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // it was killed
	})
	lines := bufio.NewScanner(output)
	return input, func(prefix string) string {
		t.Helper()
		for lines.Scan() {
			if rest, found := strings.CutPrefix(lines.Text(), prefix); found {
				return rest
			}
		}
		t.Fatalf("openssl did not print %q", prefix)
		return ""
	}
}

func TestOpenSSLAsClient(t *testing.T) {
	for _, suite := range opensslSuites {
		t.Run(suite, func(t *testing.T) {
			e := startEcho(t)
			input, await := openssl(t, "s_client", "-dtls1_2", "-quiet", "-cipher", suite,
				"-CAfile", e.certs.AuthorityFile, "-verify_return_error", "-connect", e.relay.Addr())
			for i := range 3 {
				fmt.Fprintln(input, "reading", i)
				await(fmt.Sprint("reading ", i))
			}
		})
	}
}

func TestOpenSSLAsServer(t *testing.T) {
	for _, suite := range opensslSuites {
		t.Run(suite, func(t *testing.T) {
			e := startEcho(t)
			input, await := openssl(t, "s_server", "-dtls1_2", "-cipher", suite,
				"-cert", e.certs.CertFile, "-key", e.certs.KeyFile, "-accept", "127.0.0.1:0")
			e.relayTo(t, await("ACCEPT "))
			conn := e.connect(t)
			var batch udpio.Batch
			batch.Add(udpio.Path{}, []byte("up\n"))
			must(t, conn.Write(&batch))
			await("up")
			fmt.Fprintln(input, "down")
			datagrams, err := conn.Read()
			if must(t, err); string(datagrams[0].Data) != "down\n" {
				t.Errorf("got %q", datagrams[0].Data)
			}
		})
	}
}

func (e *echo) relayTo(t *testing.T, address string) {
	must(t, e.relay.Close())
	relay, err := simnet.Listen(simnet.Config{To: address})
	must(t, err)
	e.relay = relay
}

// Earlier releases leave every record to pion. OpenSSL has no connection ids, so
// these two tests are what check those, and the moves, against other code.
func pionOptions() []dtls.Option {
	return append(sharedOptions(nil),
		dtls.WithConnectionID(func() []byte { return []byte(rand.Text()[:connectionIDSize]) }, dtls.CIDPathMigrationRRC),
		dtls.WithPaddingLengthGenerator(func(uint) uint { return 5 }))
}

func (e *echo) exchangeAcrossMoves(t *testing.T, conn udpio.Conn) {
	for i := range 3 {
		exchange(t, conn, fmt.Append(nil, "before ", i))
		exchange(t, conn, fmt.Append(nil, "just before ", i))
		must(t, e.relay.Rebind())
	}
	exchange(t, conn, []byte("after"))
}

// pionConn is as much of a udpio.Conn as exchange needs.
type pionConn struct {
	udpio.Conn
	conn *dtls.Conn
}

func (c pionConn) Close() error { return c.conn.Close() }

func (c pionConn) Read() ([]udpio.Datagram, error) {
	data := make([]byte, maxDatagram)
	n, err := c.conn.Read(data)
	return []udpio.Datagram{{Data: data[:n]}}, err
}

func (c pionConn) Write(batch *udpio.Batch) (err error) {
	defer batch.Reset()
	for datagram := range batch.All() {
		_, err = c.conn.Write(bytes.Clone(datagram.Data))
	}
	return err
}

func TestPionAsClient(t *testing.T) {
	e := startEcho(t)
	options := []dtls.ClientOption{dtls.WithRootCAs(e.certs.Roots)}
	for _, option := range pionOptions() {
		options = append(options, option)
	}
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	remote, err := net.ResolveUDPAddr("udp", e.relay.Addr())
	must(t, err)
	conn, err := dtls.Client(socket, remote, options...)
	must(t, err)
	defer conn.Close()
	e.exchangeAcrossMoves(t, pionConn{conn: conn})
}

func TestPionAsServer(t *testing.T) {
	e := startEcho(t)
	options := []dtls.ServerOption{dtls.WithCertificates(e.certs.Pair)}
	for _, option := range pionOptions() {
		options = append(options, option)
	}
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	e.relayTo(t, socket.LocalAddr().String())
	var serving sync.WaitGroup
	defer serving.Wait()
	defer socket.Close()
	serving.Go(func() {
		_, remote, err := socket.ReadFrom(make([]byte, maxDatagram)) // the client greets again
		if err != nil {
			return
		}
		if conn, err := dtls.Server(socket, remote, options...); err == nil {
			_, _ = io.Copy(conn, conn)
			conn.Close()
		}
	})
	e.exchangeAcrossMoves(t, e.connect(t))
}
