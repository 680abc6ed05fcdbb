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
	"hash/maphash"
	"sync/atomic"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/users"
)

var (
	errWrongLogin = errors.New("wrong user or password")
	errAnonymous  = errors.New("this broker wants a user and a password")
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
	rights
	password users.Hash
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
		a := &account{rights: rights{user.Publish, user.Subscribe}, password: user.Password}
		if old := p.accounts[user.Name]; old != nil && old.password == a.password {
			a.verifier.Store(old.verifier.Load())
		}
		next.accounts[user.Name] = a
		if user.Name != users.Anonymous {
			next.dummyHashes = append(next.dummyHashes, user.Password)
		}
	}
	return next, nil
}

// Len is the number of entries.
func (p *Policy) Len() int { return len(p.accounts) }

// Authenticate may wait for its turn, until ctx ends. An unknown user gets the
// same answer as a wrong password, after the same work.
func (p *Policy) Authenticate(ctx context.Context, login route.Login) error {
	a := p.accounts[login.User]
	if login.User == users.Anonymous {
		if a == nil {
			return errAnonymous
		}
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
			if a == nil {
				p.dummyHash(login.User).Matches(login.Password)
				return errWrongLogin
			}
			if !a.password.Matches(login.Password) {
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
func (p *Policy) Rights(user, _ string) route.Rights {
	if a := p.accounts[user]; a != nil {
		return &a.rights
	}
	return nil
}

// Credential changes when the user's password does. It may be stored, as it
// gives nothing to test guesses against.
func (p *Policy) Credential(user string) string {
	a := p.accounts[user]
	if a == nil || user == users.Anonymous {
		return ""
	}
	sum := sha256.Sum256([]byte(a.password.String()))
	return hex.EncodeToString(sum[:16])
}
