// Package auth enforces a users file: it checks passwords at a bounded cost, and
// answers what each user may do. It must not know fronts or sessions.
package auth

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/maphash"
	"sync/atomic"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/internal/users"
)

var (
	errWrongLogin         = errors.New("wrong user or password")
	errAnonymous          = errors.New("this broker wants a user and a password")
	errUnknownCertificate = errors.New("the common name of the client's certificate is not a user")
)

// Policy is one reading of a users file. It implements route.Policy.
type Policy struct {
	accounts    map[string]*account
	dummyHashes []users.Hash
	*shared
}

// shared is what a reload carries over.
type shared struct {
	throttle  *throttle
	cacheKey  []byte
	dummySeed maphash.Seed
}

type account struct {
	users.User
	// common are the rights of all the user's clients, or nil if patterns tell those apart.
	common *rights
	// verifier is a quick keyed hash of the password, once a login has shown it. It
	// spares a fleet that reconnects all at once the slow hash.
	verifier atomic.Pointer[[]byte]
}

// Load reads a users file.
func Load(path string) (*Policy, error) {
	empty := Policy{shared: &shared{newThrottle(), []byte(rand.Text()), maphash.MakeSeed()}}
	return empty.Reload(path)
}

// Reload returns the policy that the file now gives, and leaves p as it is.
// The two share their limits on checking passwords.
func (p *Policy) Reload(path string) (*Policy, error) {
	file, err := users.Load(path)
	if err != nil {
		return nil, err
	}
	next := &Policy{accounts: map[string]*account{}, shared: p.shared}
	for _, user := range file.Users() {
		a := &account{User: user}
		if !user.Publish.VaryByClient() && !user.Subscribe.VaryByClient() {
			a.common = newRights(&user, "")
		}
		if old := p.accounts[user.Name]; old != nil && old.Password == a.Password {
			a.verifier.Store(old.verifier.Load())
		}
		next.accounts[user.Name] = a
		if user.Password != (users.Hash{}) {
			next.dummyHashes = append(next.dummyHashes, user.Password)
		}
	}
	return next, nil
}

// Len is the number of entries.
func (p *Policy) Len() int { return len(p.accounts) }

// Authenticate may wait for its turn, until ctx ends. An unknown user, or one who
// has no password, gets the same answer as a wrong password, after the same work.
func (p *Policy) Authenticate(ctx context.Context, login route.Login) error {
	a := p.accounts[login.User]
	switch {
	case login.Certified && (a == nil || login.User == users.Anonymous):
		return fmt.Errorf("%w: %.80q", errUnknownCertificate, login.User)
	case login.User == users.Anonymous && a == nil:
		return errAnonymous
	case login.Certified, login.User == users.Anonymous:
		return nil
	}
	return p.throttle.attempt(ctx, login.Remote, func() error {
		mac := hmac.New(sha256.New, p.cacheKey)
		mac.Write([]byte(login.Password))
		verifier := mac.Sum(nil)
		if a.verified(verifier) {
			return nil
		}
		return p.throttle.compute(ctx, func() error {
			if a == nil || a.Password == (users.Hash{}) {
				p.dummyHash(login.User).Matches(login.Password)
				return errWrongLogin
			}
			if !a.Password.Matches(login.Password) {
				return errWrongLogin
			}
			a.verifier.Store(&verifier)
			return nil
		})
	})
}

func (a *account) verified(verifier []byte) bool {
	if a == nil {
		return false
	}
	known := a.verifier.Load()
	return known != nil && hmac.Equal(*known, verifier)
}

// dummyHash is a real user's hash, always the same for a name, so that even a file
// of mixed costs does not show by its timing who is in it.
func (p *Policy) dummyHash(name string) users.Hash {
	if len(p.dummyHashes) == 0 {
		return users.Hash{}
	}
	return p.dummyHashes[maphash.String(p.dummySeed, name)%uint64(len(p.dummyHashes))]
}

// Rights returns nil for a user who is not let in.
func (p *Policy) Rights(user, client string) route.Rights {
	switch a := p.accounts[user]; {
	case a == nil:
		return nil
	case a.common != nil && !topic.HasWildcard(client):
		return a.common
	default:
		return newRights(&a.User, client)
	}
}

// Credential changes when the user's password does. It may be stored, as it
// gives nothing to test guesses against.
func (p *Policy) Credential(user string) string {
	a := p.accounts[user]
	if a == nil || user == users.Anonymous {
		return ""
	}
	sum := sha256.Sum256([]byte(a.Password.String()))
	return hex.EncodeToString(sum[:16])
}
