// Package websocket owns the server's side of RFC 6455: the upgrade, which pages
// may make it, and the frames around a byte stream. It knows no socket, and does
// not look into the bytes.
package websocket

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/gobwas/ws"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// maxRequest has room for the cookies that a browser holds for the host.
const maxRequest = 32 << 10

// Config says which requests are upgraded. Their path does not matter.
type Config struct {
	// Subprotocols must hold one that the client offers.
	Subprotocols []string
	// Origins are the web pages that may connect. A request with no Origin is from no page.
	Origins []string
	// OriginsSetting is what the log calls Origins.
	OriginsSetting string
}

// Upgrade reads a client's HTTP request and answers it. Its error is the stream's
// own, or a *route.Refusal.
func (c *Config) Upgrade(stream io.ReadWriter) error {
	var refusal *route.Refusal
	var agreed bool
	request := &request{ReadWriter: stream}
	_, err := ws.Upgrader{
		Protocol: func(offered []byte) bool {
			agreed = slices.Contains(c.Subprotocols, string(offered))
			return agreed
		},
		OnHeader: func(key, value []byte) error {
			if refusal == nil && bytes.EqualFold(key, []byte("Origin")) {
				refusal = c.checkOrigin(string(value))
			}
			return nil
		},
		// Refusing comes last, since a close with unread input can destroy the answer.
		OnBeforeUpgrade: func() (ws.HandshakeHeader, error) {
			switch {
			case refusal != nil:
				return nil, reject(http.StatusForbidden, "pages from this origin may not connect")
			case !agreed:
				return nil, reject(http.StatusBadRequest, "want the subprotocol "+strings.Join(c.Subprotocols, " or "))
			}
			return nil, nil
		},
	}.Upgrade(request)
	switch {
	case err == nil:
		return nil
	case refusal != nil:
		return refusal
	case errors.Is(err, request.err):
		return err
	case errors.Is(err, ws.ErrHandshakeBadUpgrade), errors.Is(err, ws.ErrHandshakeBadProtocol):
		return route.Refuse(route.Protocol, "its HTTP request asks for no WebSocket: a proxy must use HTTP/1.1, and pass on the Upgrade and Connection headers")
	}
	return route.Refuse(route.Protocol, "its WebSocket request was refused: %v", err)
}

func reject(status int, reason string) error {
	return ws.RejectConnectionError(ws.RejectionStatus(status), ws.RejectionReason(reason))
}

// request bounds what Upgrade reads.
type request struct {
	io.ReadWriter
	size int
	err  error
}

func (r *request) Read(into []byte) (n int, _ error) {
	if r.size == maxRequest {
		r.err = route.Refuse(route.TooLarge, "its HTTP request is over the limit of %d bytes", maxRequest)
		return 0, r.err
	}
	n, r.err = r.ReadWriter.Read(into[:min(len(into), maxRequest-r.size)])
	// A binary greeting may hold no line end, and would only be timed out.
	if r.size == 0 && n > 0 && into[0] < ' ' {
		n, r.err = 0, route.Refuse(route.Protocol, "it sent no HTTP request: this port is for WebSocket, and the client may be set to plain TCP or the wrong encryption")
	}
	r.size += n
	return n, r.err
}
