package users

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"
)

// Cost is what one Argon2id computation takes.
type Cost struct {
	MemoryKiB, Passes uint32
	Lanes             uint8
}

// DefaultCost takes some tens of milliseconds, and fits a small board's memory.
var DefaultCost = Cost{MemoryKiB: 19 << 10, Passes: 2, Lanes: 1}

// mostCost keeps a mistyped file from exhausting the broker.
var mostCost = Cost{MemoryKiB: 256 << 10, Passes: 16, Lanes: 16}

const (
	saltSize, keySize = 16, 32
	costForm          = "m=%d,t=%d,p=%d"
	argon2id          = "$argon2id$v=19$"
)

var (
	errNotHash = errors.New("the password is not an Argon2id hash, nor Mosquitto's $6$ or $7$: set it with pipit user add")
	base64Raw  = base64.RawStdEncoding.Strict()
)

// Hash is a salted hash of a password: Argon2id, or one that Mosquitto made. The
// zero Hash matches nothing.
type Hash struct {
	scheme    string // how its text begins
	cost      Cost
	salt, key string
}

// NewHash hashes a password under a new salt.
func NewHash(password string, cost Cost) Hash {
	salt := make([]byte, saltSize)
	rand.Read(salt)
	hash := Hash{scheme: argon2id, cost: cost, salt: string(salt)}
	hash.key = string(hash.derive(password))
	return hash
}

// Matches is slow on purpose, and takes as long whatever the answer.
func (h Hash) Matches(password string) bool {
	return h != Hash{} && subtle.ConstantTimeCompare(h.derive(password), []byte(h.key)) == 1
}

func (h Hash) derive(password string) []byte {
	if h.scheme != argon2id {
		return h.deriveMosquitto(password)
	}
	return argon2.IDKey([]byte(password), []byte(h.salt), h.cost.Passes, h.cost.MemoryKiB, h.cost.Lanes, keySize)
}

// String is the PHC form, which other Argon2 tools read and write, or Mosquitto's.
func (h Hash) String() string {
	if h.scheme != argon2id {
		return h.mosquittoString()
	}
	return argon2id + fmt.Sprintf(costForm+"$%s$%s", h.cost.MemoryKiB, h.cost.Passes, h.cost.Lanes,
		base64Raw.EncodeToString([]byte(h.salt)), base64Raw.EncodeToString([]byte(h.key)))
}

func parseHash(text string) (Hash, error) {
	if strings.HasPrefix(text, saltedSHA512) || strings.HasPrefix(text, pbkdf2SHA512) {
		return parseMosquittoHash(text)
	}
	parts := strings.Split(strings.TrimPrefix(text, argon2id), "$")
	if len(parts) != 3 {
		return Hash{}, errNotHash
	}
	var cost Cost
	_, costErr := fmt.Sscanf(parts[0], costForm, &cost.MemoryKiB, &cost.Passes, &cost.Lanes)
	salt, saltErr := base64Raw.DecodeString(parts[1])
	key, keyErr := base64Raw.DecodeString(parts[2])
	hash := Hash{argon2id, cost, string(salt), string(key)}
	switch {
	case errors.Join(costErr, saltErr, keyErr) != nil, hash.String() != text,
		len(salt) < saltSize/2, len(key) != keySize, cost.Passes == 0, cost.Lanes == 0:
		return Hash{}, errNotHash
	case cost.MemoryKiB > mostCost.MemoryKiB, cost.Passes > mostCost.Passes, cost.Lanes > mostCost.Lanes:
		return Hash{}, fmt.Errorf("the hash costs more than "+costForm+": set it again with pipit user add",
			mostCost.MemoryKiB, mostCost.Passes, mostCost.Lanes)
	}
	return hash, nil
}
