package keep_test

import (
	"crypto/tls"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/keep/shared/cluster"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
)

func TestALoginThatBreaksItsAddressIsRefusedAndNotShown(t *testing.T) {
	for _, login := range []string{"ann:hunter2", "hunter2", "ann:2"} {
		for _, mark := range ",/?#% " {
			address := "nats://" + login + string(mark) + "x@127.0.0.1:1"
			if err := (cluster.Config{URL: address}).Check(); err == nil || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%s: got %v", address, err)
			}
		}
	}
	for _, address := range []string{"ann:a@a", "a:1, b:2,", "nats://ann:a%2C%2F@a,tls://ann:a@b@[::1]:1", "wss://token@a/nats"} {
		must(t, cluster.Config{URL: address}.Check())
	}
}

func TestJoiningSucceedsOrSaysWhyNot(t *testing.T) {
	t.Parallel()
	certs, strangers := certstest.New(t, "127.0.0.1"), certstest.New(t, "127.0.0.1")
	plain := startNATS(t)
	for name, metadata := range map[string]map[string]string{"OTHERS": nil, "NEWER": {"pipit.format": "3"}} {
		_, err := plainClient(t, plain).CreateStream(t.Context(), jetstream.StreamConfig{Name: name, Metadata: metadata})
		must(t, err)
	}
	open := plain.ClientURL()
	guarded := startNATS(t, func(o *server.Options) { o.Username, o.Password = "ann", "hunter2" }).Addr().String()
	byToken := startNATS(t, func(o *server.Options) { o.Authorization = "hunter2" }).ClientURL()
	small := startNATS(t, func(o *server.Options) { o.MaxPayload = 4096 }).ClientURL()
	noJetStream := startNATS(t, func(o *server.Options) { o.JetStream = false }).ClientURL()
	encrypted := startNATS(t, func(o *server.Options) {
		o.TLSConfig = &tls.Config{Certificates: []tls.Certificate{certs.Pair}, ClientAuth: tls.RequireAnyClientCert, MinVersion: tls.VersionTLS12}
		o.TLSTimeout = patience.Seconds()
	}).ClientURL()
	missing, brief := filepath.Join(t.TempDir(), "missing"), 500*time.Millisecond

	for _, c := range []struct {
		config cluster.Config
		want   string
	}{
		{cluster.Config{URL: guarded, User: "ann", Password: "hunter2"}, ""},
		{cluster.Config{URL: "nats://ann:hunter2@" + guarded}, ""},
		{cluster.Config{URL: byToken, Token: "hunter2"}, ""},
		{cluster.Config{URL: encrypted, CA: certs.AuthorityFile, Cert: certs.CertFile, Key: certs.KeyFile}, ""},
		{cluster.Config{URL: newLink(t, "").url() + "," + open, Site: "second"}, ""},
		{cluster.Config{URL: "nats://bob:hunter2@" + guarded}, "check the user"},
		{cluster.Config{URL: "nats://bob:hunter2@[broken"}, "malformed"},
		{cluster.Config{URL: encrypted, CA: strangers.AuthorityFile}, "authority"},
		{cluster.Config{URL: open, CA: certs.AuthorityFile}, "secure connection not available"},
		{cluster.Config{URL: open, CA: missing}, "missing"},
		{cluster.Config{URL: open, Credentials: missing}, "missing"},
		{cluster.Config{URL: open, Cert: certs.CertFile}, "needs both"},
		{cluster.Config{URL: open, Site: "a.b"}, "not valid"},
		{cluster.Config{URL: open, Site: "others"}, "not made by Pipit"},
		{cluster.Config{URL: open, Site: "newer"}, "upgrade"},
		{cluster.Config{URL: open, Replicas: 3}, "replicas > 1 not supported"},
		{cluster.Config{URL: open, Replicas: 6}, "1 to 5"},
		{cluster.Config{URL: small}, "max_payload"},
		{cluster.Config{URL: noJetStream, Wait: brief}, "with JetStream"},
		{cluster.Config{URL: newLink(t, "").url(), Wait: brief}, "is nats-server running there"},
		{cluster.Config{Replicas: 3}, "no address"},
	} {
		node, err := cluster.Join(t.Context(), c.config, route.Config{})
		if err == nil {
			must(t, node.Close())
		}
		if (err == nil) != (c.want == "") || err != nil && (!strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%+v: got %v, want %q", c.config, err, c.want)
		}
	}
}

func TestSitesOnOneNATSAreApart(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	here := s.start().connect(t, persistent("p"))
	s.config.Site = "other"
	there := s.start().connect(t, persistent("p"))
	here.publish(retained("n", "here"))
	there.subscribe("n")
	there.publish(message("n", "there"))
	if there.expect("n=there"); here.Closed() != nil {
		t.Error(here.Closed())
	}
}
