package dtlsio

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"slices"

	"github.com/pion/dtls/v4"
	"github.com/pion/dtls/v4/pkg/crypto/ccm"
	"github.com/pion/dtls/v4/pkg/crypto/ciphersuite"
	"github.com/pion/dtls/v4/pkg/crypto/prf"
	"github.com/pion/dtls/v4/pkg/protocol/recordlayer"
	"github.com/pion/transport/v5/replaydetector"
)

const (
	version12         = 0xfefd
	keySize, saltSize = 16, 4

	// A record's number is its epoch and its sequence number. With no renegotiation, the epoch stays 1.
	firstNumber = 1 << 48
	lastNumber  = firstNumber + recordlayer.MaxSequenceNumber
)

// agreement is the outcome of a handshake. The names are those of pion's stored form of it.
type agreement struct {
	CipherSuiteID                         uint16
	MasterSecret                          []byte
	LocalRandom, RemoteRandom             [32]byte
	LocalConnectionID, RemoteConnectionID []byte
	SequenceNumber, RemoteSequenceNumber  uint64 // the first that are unused
	IsClient, RRCNegotiated               bool
}

func agreementOf(conn *dtls.DetachedConn) (a agreement, err error) {
	state, _ := conn.ConnectionState()
	stored, err := state.MarshalBinary()
	if err == nil {
		err = gob.NewDecoder(bytes.NewReader(stored)).Decode(&a)
	}
	// Each end has sent a Finished, so a zero is a field that was not found. It would repeat a nonce.
	if err == nil && (len(a.MasterSecret) == 0 || a.SequenceNumber == 0 || a.RemoteSequenceNumber == 0) {
		err = errors.New("the DTLS library did not give the state of its handshake")
	}
	return a, err
}

// recordLayer seals and opens the records that follow a handshake (RFC 6347, 4.1),
// in place. pion would spend far longer on goroutine switches and allocations than on the cipher.
type recordLayer struct {
	write, read protection
	next        uint64 // the number of the next record to seal
	seen        replaydetector.CheckAccepter
	firstUnseen uint64 // those before it were the handshake's to take
}

// protection is one direction's keys.
type protection struct {
	aead       cipher.AEAD
	id         []byte // the connection id that its records carry, if any
	nonce      [saltSize + nonceSize]byte
	additional []byte
}

// record is one that was authentic and no replay. The zero value is any other.
type record struct {
	kind    byte
	content []byte
	size    int // on the wire
	newest  bool
}

func newRecordLayer(a agreement) (*recordLayer, error) {
	l := &recordLayer{next: firstNumber + a.SequenceNumber, firstUnseen: firstNumber + a.RemoteSequenceNumber}
	l.seen = replaydetector.New(replayWindow, lastNumber).(replaydetector.CheckAccepter)
	l.write.id, l.read.id = a.RemoteConnectionID, a.LocalConnectionID
	client, server, clientRandom, serverRandom := &l.write, &l.read, a.LocalRandom, a.RemoteRandom
	if !a.IsClient {
		client, server, clientRandom, serverRandom = server, client, serverRandom, clientRandom
	}
	keys, err := prf.GenerateEncryptionKeys(a.MasterSecret, clientRandom[:], serverRandom[:], 0, keySize, saltSize, sha256.New)
	if err != nil {
		return nil, err
	}
	suite := ciphersuite.ID(a.CipherSuiteID)
	return l, errors.Join(client.setKey(suite, keys.ClientWriteKey, keys.ClientWriteIV), server.setKey(suite, keys.ServerWriteKey, keys.ServerWriteIV))
}

func (p *protection) setKey(suite ciphersuite.ID, key, salt []byte) error {
	copy(p.nonce[:], salt)
	block, err := aes.NewCipher(key)
	if err != nil {
		return err
	}
	if suite == ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_128_CCM {
		p.aead, err = ccm.NewCCM(block, tagSize, len(p.nonce))
	} else {
		p.aead, err = cipher.NewGCM(block)
	}
	return err
}

// prepare sets the nonce and the additional data for a record with size bytes of
// plaintext (RFC 5246, 6.2.3.3, and RFC 9146, 5.3). They cover all of its header.
func (p *protection) prepare(header, nonce []byte, size int) {
	copy(p.nonce[saltSize:], nonce)
	data := p.additional[:0]
	if len(p.id) == 0 {
		data = append(append(data, header[epochOffset:connectionIDOffset]...), header[:epochOffset]...)
	} else {
		data = append(binary.BigEndian.AppendUint64(data, 1<<64-1), typeWithConnectionID, byte(len(p.id)))
		data = append(data, header[:len(header)-2]...)
	}
	p.additional = binary.BigEndian.AppendUint16(data, uint16(size))
}

// seal returns a record, in buffer if that has room. It returns nil once the numbers are used up.
func (l *recordLayer) seal(buffer []byte, kind byte, content []byte) []byte {
	if l.next > lastNumber {
		return nil
	}
	p, outer, size := &l.write, kind, len(content)
	if len(p.id) > 0 {
		outer, size = typeWithConnectionID, size+innerTypeSize
	}
	headerSize := recordHeaderSize + len(p.id)
	start := headerSize + nonceSize
	b := slices.Grow(buffer[:0], start+size+tagSize)
	b = binary.BigEndian.AppendUint16(append(b, outer), version12)
	b = append(binary.BigEndian.AppendUint64(b, l.next), p.id...)
	b = binary.BigEndian.AppendUint16(b, uint16(nonceSize+size+tagSize))
	b = binary.BigEndian.AppendUint64(b, l.next) // the nonce, as pion made it for the handshake's records
	b = append(append(b, content...), kind)[:start+size]
	l.next++
	p.prepare(b[:headerSize], b[headerSize:start], size)
	return p.aead.Seal(b[:start], p.nonce[:], b[start:], p.additional)
}

// open decrypts the first record of a datagram, which it overwrites.
func (l *recordLayer) open(datagram []byte) (r record, rest []byte) {
	p := &l.read
	header, body, rest := cutRecord(datagram, len(p.id))
	if len(header) != recordHeaderSize+len(p.id) || len(body) < nonceSize+tagSize {
		return record{}, rest
	}
	number := binary.BigEndian.Uint64(header[epochOffset:])
	fresh := l.seen.CheckSeq(number)
	if number < l.firstUnseen || !fresh.Passed() {
		return record{}, rest
	}
	sealed := body[nonceSize:]
	p.prepare(header, body[:nonceSize], len(sealed)-tagSize)
	content, err := p.aead.Open(sealed[:0], p.nonce[:], sealed, p.additional)
	if err != nil {
		return record{}, rest
	}
	kind := header[0]
	if len(p.id) > 0 { // the real type follows the content, and zeros may follow that
		for kind = 0; kind == 0 && len(content) > 0; {
			content, kind = content[:len(content)-1], content[len(content)-1]
		}
	}
	return record{kind, slices.Clip(content), len(header) + len(body), l.seen.Accept(fresh)}, rest
}
