// Package dtlsio puts DTLS under a udpio.Conn, for either end: one datagram in
// is one record on the wire. It must not know what the datagrams hold.
//
// It speaks DTLS 1.2 with connection ids (RFC 9146), which is what devices' TLS
// libraries and Wireshark understand. An association follows its client to a new
// address once the client has answered there (RFC 9853).
package dtlsio

import (
	"io"
	"time"

	"github.com/pion/dtls/v4"
	"github.com/pion/dtls/v4/pkg/crypto/ciphersuite"
	"github.com/pion/dtls/v4/pkg/crypto/elliptic"
	"github.com/pion/dtls/v4/pkg/protocol"
	"github.com/pion/logging"
)

const (
	maxDatagram   = 1200
	receiveBuffer = 2 * maxDatagram

	recordHeaderSize, handshakeHeaderSize = 13, 12
	connectionIDSize                      = 8
	nonceSize, innerTypeSize, tagSize     = 8, 1, 16

	// MaxPayload is the most that fits in a datagram of 1,200 bytes once it is encrypted.
	MaxPayload = maxDatagram - recordHeaderSize - connectionIDSize - nonceSize - innerTypeSize - tagSize

	// firstResend is when a lost handshake flight is first sent again. It then doubles.
	firstResend = 250 * time.Millisecond
	// replayWindow is how many records may overtake one before it counts as lost.
	replayWindow = 1024
)

// sharedOptions are what both ends agree on: forward secrecy and AEAD only. The
// record layer must know each suite.
func sharedOptions(keyLog io.Writer) []dtls.Option {
	return []dtls.Option{
		dtls.WithMaxVersion(protocol.Version1_2),
		dtls.WithCipherSuites(
			ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
			ciphersuite.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
			ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_128_CCM,
		),
		dtls.WithEllipticCurves(elliptic.X25519, elliptic.P256),
		dtls.WithExtendedMasterSecret(dtls.RequireExtendedMasterSecret),
		dtls.WithMTU(maxDatagram - recordHeaderSize - handshakeHeaderSize), // pion counts a fragment without its headers
		dtls.WithReceiveBufferSize(receiveBuffer),
		dtls.WithFlightInterval(firstResend),
		dtls.WithReplayProtectionWindow(replayWindow),
		dtls.WithKeyLogWriter(keyLog),
		dtls.WithLoggerFactory(&logging.DefaultLoggerFactory{Writer: io.Discard}),
	}
}
