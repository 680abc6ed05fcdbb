package dtlsio

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/dtls/v4"
	"github.com/pion/dtls/v4/pkg/protocol/alert"
)

var errFatalAlert = errors.New("the peer sent a fatal alert")

// sendFunc may keep the datagram. It is nil if the record could not be sealed.
type sendFunc func(to netip.AddrPort, datagram []byte)

// association is one DTLS connection, with no socket. pion shakes hands, and the
// record layer then takes its place. Its owner holds mu for each call, and from a call
// on handshake until it has drained the events that the call made.
type association struct {
	mu     sync.Mutex
	remote netip.AddrPort
	err    error // why it ended

	handshake   *dtls.DetachedConn // nil once there are records
	established bool
	confirmed   bool // the peer has sent data, so it needs no flight again (RFC 6347, 4.2.4)

	records    *recordLayer
	checksPath bool
	challenges []challenge
}

// handle takes a datagram, and hands what it decrypts to deliver. It may overwrite the datagram.
func (a *association) handle(now time.Time, from netip.AddrPort, datagram []byte, send sendFunc, deliver func([]byte)) {
	if a.handshake != nil {
		err := a.handshake.HandleDatagram(datagram, net.UDPAddrFromAddrPort(from))
		a.drain(send, deliver)
		a.err = cmp.Or(a.err, err)
		return
	}
	for len(datagram) > 0 && a.err == nil {
		var r record
		switch r, datagram = a.records.open(datagram); {
		case r.kind == typeApplicationData:
			deliver(r.content)
			if from != a.remote && r.newest && a.checksPath {
				a.challengePath(now, from, r, send)
			}
		case r.kind == typePathCheck && a.checksPath:
			a.handleCheck(now, from, r, send)
		case r.kind != typeAlert || len(r.content) != 2:
		case alert.Description(r.content[1]) == alert.CloseNotify:
			a.close(send)
		case alert.Level(r.content[0]) == alert.Fatal:
			a.err = errFatalAlert
		}
	}
}

// drain passes on what the handshake has produced.
func (a *association) drain(send sendFunc, deliver func([]byte)) {
	for {
		switch event := a.handshake.NextEvent(); event.Kind {
		case dtls.DetachedNoEvent:
			return
		case dtls.DetachedWriteDatagrams:
			for _, data := range event.Datagrams {
				send(event.Addr.(*net.UDPAddr).AddrPort(), data)
			}
		case dtls.DetachedApplicationData:
			a.confirmed = true
			deliver(event.Data)
		case dtls.DetachedHandshakeDone:
			a.established = true
		case dtls.DetachedClosed:
			a.err = event.Err
		}
	}
}

// startRecords ends pion's part. What pion seals from here on, such as its goodbye,
// is never sent, so no record's number is used twice.
func (a *association) startRecords() {
	agreed, err := agreementOf(a.handshake)
	var records *recordLayer
	if err == nil {
		records, err = newRecordLayer(agreed)
	}
	if a.err = cmp.Or(a.err, err); a.err == nil {
		a.handshake.Close()
		a.handshake, a.records, a.checksPath = nil, records, agreed.RRCNegotiated
	}
}

// seal returns data as a record, in buffer if that has room, or nil if none can be sent.
func (a *association) seal(buffer, data []byte) []byte {
	if a.records == nil || a.err != nil {
		return nil
	}
	return a.records.seal(buffer, typeApplicationData, data)
}

// close tells the peer, so that it can forget the association at once.
func (a *association) close(send sendFunc) {
	if a.handshake != nil {
		a.handshake.Close()
		a.drain(send, func([]byte) {})
	} else if a.err == nil {
		send(a.remote, a.records.seal(nil, typeAlert, []byte{byte(alert.Warning), byte(alert.CloseNotify)}))
	}
	a.err = cmp.Or(a.err, net.ErrClosed)
}
