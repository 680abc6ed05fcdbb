package dtlsio

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/dtls/v4"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// maxQueued bounds the handshake datagrams that wait. More are lost, and sent again.
// New handshakes get half of it, so that those under way can finish.
const maxQueued = 512

// ServerConfig is what a server proves itself with.
type ServerConfig struct {
	TLS *tls.Config  // of which Certificates, GetCertificate and KeyLogWriter count
	Log *slog.Logger // is told of failed handshakes
	// AskCertificates lets a client show a certificate, for Certificates.
	AskCertificates bool
}

// Server is a udpio.Conn for all the associations on one socket. A path stands
// for one association: Remote is where it began, however its client has moved since.
// Handshakes advance while Read is being called, but in a goroutine of their own,
// so that their signatures keep no established association waiting.
type Server struct {
	udpio.Conn
	options []dtls.ServerOption
	log     *slog.Logger
	peers   *peers

	received []udpio.Datagram

	handshakes chan udpio.Datagram
	stop       context.CancelFunc
	running    sync.WaitGroup

	writing sync.Mutex
	out     udpio.Batch
}

// NewServer takes over a listening socket.
func NewServer(socket udpio.Conn, config ServerConfig) *Server {
	s := &Server{Conn: socket, log: config.Log, peers: newPeers(), handshakes: make(chan udpio.Datagram, maxQueued)}
	for _, option := range sharedOptions(config.TLS.KeyLogWriter) {
		s.options = append(s.options, option)
	}
	if config.AskCertificates {
		s.options = append(s.options, dtls.WithClientAuth(dtls.RequestClientCert))
	}
	s.options = slices.Clip(append(s.options, dtls.WithGetCertificate(config.certificate)))
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.running.Go(func() {
		for {
			select {
			case datagram := <-s.handshakes:
				s.handshake(datagram, time.Now())
			case <-ctx.Done():
				return
			}
		}
	})
	return s
}

// certificate chooses by the client's server name, as crypto/tls does.
func (c ServerConfig) certificate(hello *dtls.ClientHelloInfo) (*tls.Certificate, error) {
	fixed := c.TLS.Certificates
	if c.TLS.GetCertificate != nil && (len(fixed) == 0 || hello.ServerName != "") {
		info := &tls.ClientHelloInfo{ServerName: hello.ServerName}
		for _, suite := range hello.CipherSuites {
			info.CipherSuites = append(info.CipherSuites, uint16(suite))
		}
		if chosen, err := c.TLS.GetCertificate(info); chosen != nil || err != nil {
			return chosen, err
		}
	}
	if len(fixed) == 0 {
		return nil, errors.New("there is no certificate for that server name")
	}
	named := slices.IndexFunc(fixed, func(c tls.Certificate) bool { return c.Leaf != nil && c.Leaf.VerifyHostname(hello.ServerName) == nil })
	return &fixed[max(named, 0)], nil
}

// Hold keeps an association for as long as a session uses it. One that nobody
// holds is dropped before long, as anyone can shake hands.
func (s *Server) Hold(path udpio.Path) { s.peers.hold(path, +1, time.Now()) }

// Release undoes one Hold.
func (s *Server) Release(path udpio.Path) { s.peers.hold(path, -1, time.Now()) }

// Certificates returns what a path's client has shown, if anything. The client has
// proved that it holds the key of the first, and nothing else about them is checked.
func (s *Server) Certificates(path udpio.Path) [][]byte {
	if p := s.peers.find(path); p != nil && p.settled.Load() {
		return p.chain
	}
	return nil
}

// Read implements udpio.Conn.
func (s *Server) Read() ([]udpio.Datagram, error) {
	for s.received = s.received[:0]; len(s.received) == 0; {
		datagrams, err := s.Conn.Read()
		if err == nil {
			err = s.handle(datagrams, time.Now())
		}
		if err != nil {
			return nil, err
		}
	}
	return s.received, nil
}

func (s *Server) handle(datagrams []udpio.Datagram, now time.Time) error {
	for _, datagram := range datagrams {
		p := s.peers.route(datagram)
		if p != nil && p.settled.Load() {
			s.feed(p, datagram, now, func(data []byte) { s.received = append(s.received, udpio.Datagram{Path: p.path(), Data: data}) })
		} else if _, hello := helloOf(datagram.Data); p != nil || hello && len(s.handshakes) < maxQueued/2 {
			s.enqueue(datagram)
		}
	}
	if len(s.handshakes) == 0 && s.peers.nextToEvict(now) != nil {
		s.enqueue(udpio.Datagram{})
	}
	return s.flush()
}

// enqueue never waits, as only the reader adds to the queue.
func (s *Server) enqueue(datagram udpio.Datagram) {
	if len(s.handshakes) < maxQueued && len(datagram.Data) <= receiveBuffer {
		s.handshakes <- udpio.Datagram{Path: datagram.Path, Data: bytes.Clone(datagram.Data)}
	}
}

// handshake takes a datagram from the queue, and evicts what is due.
func (s *Server) handshake(datagram udpio.Datagram, now time.Time) {
	p := s.peers.route(datagram)
	if p == nil {
		p = s.accept(datagram, now)
	}
	if p != nil {
		s.feed(p, datagram, now, func([]byte) {})
	}
	for p := s.peers.nextToEvict(now); p != nil; p = s.peers.nextToEvict(now) {
		s.drop(p)
	}
	_ = s.flush() // it fails only once the socket is closed, which Read reports
}

// accept starts an association if the datagram is a ClientHello.
func (s *Server) accept(datagram udpio.Datagram, now time.Time) *peer {
	random, ok := helloOf(datagram.Data)
	if !ok {
		return nil
	}
	p := &peer{id: newConnectionID(), random: random, origin: datagram.Path}
	p.remote = datagram.Path.Remote
	var err error
	p.handshake, err = dtls.DetachedServer(net.UDPAddrFromAddrPort(datagram.Path.Remote),
		append(s.options, dtls.WithConnectionID(func() []byte { return p.id[:] }, dtls.CIDPathMigrationRRC))...)
	if err == nil {
		// The deadline ends the resending of a handshake even if no datagram ever wakes the server.
		var handshake context.Context
		handshake, p.abandon = context.WithTimeout(context.Background(), unheldExpiry)
		err = p.handshake.Start(handshake)
	}
	if err != nil {
		s.log.Error("cannot start a DTLS handshake", "cause", err)
		return nil
	}
	s.peers.add(p, now)
	return p
}

func (s *Server) feed(p *peer, datagram udpio.Datagram, now time.Time, deliver func([]byte)) {
	var answers []udpio.Datagram
	p.mu.Lock()
	before := p.established
	p.handle(now, datagram.Path.Remote, datagram.Data, func(to netip.AddrPort, data []byte) {
		answers = append(answers, udpio.Datagram{Path: p.pathTo(to), Data: data})
	}, deliver)
	if p.established && !before {
		state, _ := p.handshake.ConnectionState()
		p.chain = state.PeerCertificates
	}
	if p.confirmed && p.records == nil {
		p.startRecords()
	}
	established, err := p.established, p.err
	p.mu.Unlock()

	switch {
	case err != nil:
		if !established {
			s.log.Warn("DTLS handshake failed", "remote", p.origin.Remote, "cause", err)
		}
		s.drop(p)
	case established && !before:
		s.peers.settle(p, now)
	}
	// Only now, or the client's first data could still be taken for the handshake's.
	for _, answer := range answers {
		s.send(answer.Path, answer.Data)
	}
}

// Write implements udpio.Conn. A datagram for an association that has ended is lost.
func (s *Server) Write(batch *udpio.Batch) error {
	for datagram := range batch.All() {
		if p := s.peers.find(datagram.Path); p != nil {
			s.seal(p, datagram.Data)
		}
	}
	batch.Reset()
	return s.flush()
}

func (s *Server) seal(p *peer, data []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s.writing.Lock()
	defer s.writing.Unlock()
	if datagram := p.seal(s.out.Buffer(), data); datagram != nil {
		s.out.Add(p.pathTo(p.remote), datagram)
	}
}

func (s *Server) drop(p *peer) {
	s.peers.remove(p)
	defer p.abandon()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.close(func(to netip.AddrPort, datagram []byte) {
		if p.established { // a stale handshake flight would go to an address that may be forged
			s.send(p.pathTo(to), datagram)
		}
	})
}

func (s *Server) send(to udpio.Path, datagram []byte) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if datagram != nil {
		s.out.Add(to, datagram)
	}
}

func (s *Server) flush() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.Conn.Write(&s.out)
}

// Close ends every association, tells its client, and closes the socket.
func (s *Server) Close() error {
	s.stop()
	s.running.Wait()
	for _, p := range s.peers.all() {
		s.drop(p)
	}
	_ = s.flush() // it fails only on a second Close, as the next line will
	return s.Conn.Close()
}
