package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	// format names the layout of the stream. Raise it when older brokers must stay out.
	formatKey, format = "pipit.format", "2"
	// headroom is the part of NATS's max_payload that is kept for headers.
	headroom      = 32 << 10
	leastPayload  = 1 << 20
	retryInterval = 100 * time.Millisecond
)

// permanentError marks an error that trying again will not mend.
type permanentError struct{ error }

func (h permanentError) Unwrap() error { return h.error }

// persist tries until it succeeds, or hope or ctx ends.
func (n *Node) persist(ctx context.Context, try func(context.Context) error) error {
	var last error
	for {
		attempt, cancel := context.WithTimeout(ctx, 2*n.config.timeout())
		err := try(attempt)
		cancel()
		if err == nil {
			return nil
		}
		if _, final := errors.AsType[permanentError](err); final {
			return fmt.Errorf("NATS at %s: %w", redact(n.config.URL), err)
		}
		if last == nil && ctx.Err() == nil {
			n.log.Warn("waiting for NATS", "url", redact(n.config.URL), "error", err)
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		if pause(ctx, 2*retryInterval) {
			continue
		}
		if errors.Is(last, errOlderBrokers) {
			return fmt.Errorf("NATS at %s: %w", redact(n.config.URL), last)
		}
		return fmt.Errorf("cannot use NATS at %s: %w: is nats-server running there, with JetStream and enough servers for the replicas?", redact(n.config.URL), last)
	}
}

// redact takes passwords and tokens out of a list of URLs.
func redact(urls string) string {
	list := strings.Split(urls, ",")
	for i, u := range list {
		if at := strings.LastIndex(u, "@"); at >= 0 {
			list[i] = u[at+1:]
		}
	}
	return strings.Join(list, ",")
}

func (n *Node) options() []nats.Option {
	c := &n.config
	options := []nats.Option{
		nats.Name("pipit-broker"),
		nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(2 * retryInterval), nats.ReconnectJitter(retryInterval, retryInterval),
		// A server that has gone silent must be left well within the lease.
		nats.Timeout(c.timeout()), nats.FlusherTimeout(c.timeout()), nats.PingInterval(c.timeout() / 2), nats.MaxPingsOutstanding(2),
		nats.ReconnectBufSize(-1), // the writer retries whole batches itself
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) { n.log.Warn("lost the connection to NATS", "error", err) }),
		nats.ReconnectHandler(func(conn *nats.Conn) { n.log.Info("connected to NATS again", "server", conn.ConnectedAddr()) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { n.log.Warn("NATS reports an error", "error", err) }),
		nats.UserInfo(c.User, c.Password), nats.Token(c.Token),
	}
	if c.Credentials != "" {
		options = append(options, nats.UserCredentials(c.Credentials))
	}
	if c.TLS != nil {
		options = append(options, nats.Secure(c.TLS.Clone()))
	}
	if c.CA != "" {
		options = append(options, nats.RootCAs(c.CA))
	}
	if c.Cert != "" {
		options = append(options, nats.ClientCert(c.Cert, c.Key))
	}
	return options
}

func (n *Node) dial(context.Context) (err error) {
	// An option fails on a file that it cannot read, which no waiting mends.
	probe := nats.GetDefaultOptions()
	for _, option := range n.options() {
		if err := option(&probe); err != nil {
			return permanentError{err}
		}
	}
	if n.conn, err = nats.Connect(n.config.URL, n.options()...); err != nil {
		return explain(err)
	}
	if n.js, err = jetstream.New(n.conn); err != nil {
		n.conn.Close()
	}
	return err
}

func explain(err error) error {
	if _, ok := errors.AsType[*url.Error](err); ok { // whose text would hold the password
		return permanentError{errMalformed}
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return permanentError{fmt.Errorf("%w: give the file of the authority that signed it", err)}
	}
	switch {
	case errors.Is(err, nats.ErrAuthorization), errors.Is(err, nats.ErrAuthExpired), errors.Is(err, nats.ErrAuthRevoked):
		return permanentError{fmt.Errorf("%w: check the user, password, token or credentials file", err)}
	case errors.Is(err, nats.ErrSecureConnWanted), errors.Is(err, fs.ErrNotExist), errors.Is(err, fs.ErrPermission):
		return permanentError{err}
	}
	return err
}

// messageLimit lowers the limit on a message to what NATS carries.
func (n *Node) messageLimit(wanted int) (int, error) {
	wanted = cmp.Or(wanted, route.DefaultLimits().Message)
	payload := int(n.conn.MaxPayload())
	if payload < leastPayload {
		return 0, fmt.Errorf("NATS at %s has a max_payload of %d bytes: raise it to 1MB or more", redact(n.config.URL), payload)
	}
	if wanted > payload-headroom {
		n.log.Info("messages are limited by NATS's max_payload", "bytes", payload-headroom)
	}
	return min(wanted, payload-headroom), nil
}

// openStream finds the site's stream, or makes it.
func (n *Node) openStream(ctx context.Context) (jetstream.Stream, error) {
	name := n.subjects.stream()
	stream, err := n.js.Stream(ctx, name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		stream, err = n.js.CreateStream(ctx, n.streamConfig())
	}
	if err == nil && stream.CachedInfo().Config.Metadata[formatKey] == "1" {
		if err = n.migrate(ctx, stream); err == nil {
			stream, err = n.js.Stream(ctx, name)
		}
	}
	if err != nil {
		return nil, refusedForGood(err)
	}
	config := stream.CachedInfo().Config
	switch found := config.Metadata[formatKey]; {
	case found == "":
		return nil, permanentError{fmt.Errorf("the stream %s was not made by Pipit: choose another site", name)}
	case found == "1":
		return nil, errors.New("the stream's upgrade has not reached every NATS server")
	case found != format:
		return nil, permanentError{fmt.Errorf("the stream %s has format %.20q, and this broker knows %s: upgrade it", name, found, format)}
	case !config.AllowAtomicPublish:
		return nil, permanentError{fmt.Errorf("the stream %s takes no atomic batches: run nats-server 2.12.1 or later", name)}
	case n.config.Replicas != 0 && n.config.Replicas != config.Replicas:
		n.log.Info("changing the stream's replicas", "from", config.Replicas, "to", n.config.Replicas)
		config.Replicas = n.config.Replicas
		stream, err = n.js.UpdateStream(ctx, config)
	}
	return stream, refusedForGood(err)
}

func refusedForGood(err error) error {
	const subjectsOverlap, replicasWithoutCluster = 10065, 10074
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok &&
		(refusal.ErrorCode == subjectsOverlap || refusal.ErrorCode == replicasWithoutCluster) {
		return permanentError{err}
	}
	return err
}

// streamConfig sets no limit, since NATS would enforce it on the state too, and
// without telling anyone what they lost. The janitor trims instead.
func (n *Node) streamConfig() jetstream.StreamConfig {
	replicas := 1
	if n.conn.ConnectedClusterName() != "" {
		replicas = 3
	}
	return jetstream.StreamConfig{
		Name:               n.subjects.stream(),
		Description:        "Pipit's messages and state",
		Subjects:           n.subjects.stored(),
		Storage:            jetstream.FileStorage,
		Replicas:           cmp.Or(n.config.Replicas, replicas),
		AllowAtomicPublish: true,
		AllowRollup:        true,
		AllowMsgTTL:        true,
		Metadata:           map[string]string{formatKey: format},
	}
}
