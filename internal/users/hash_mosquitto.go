package users

import (
	"crypto/pbkdf2"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Mosquitto's hashes are $6$SALT$KEY, which is not crypt's $6$, and $7$ITERATIONS$SALT$KEY.
const (
	saltedSHA512 = "$6$"
	pbkdf2SHA512 = "$7$"

	// Mosquitto 2.0 makes salts of 12 bytes, and 2.1 of 64.
	shortSalt, longSalt = 12, 64
	// maxIterations takes about a second. Mosquitto's default is 101, or 1,000 from 2.1.
	maxIterations = 1_000_000
)

var errBrokenHash = errors.New("the hash is cut off, or was not made by mosquitto_passwd: set the password again")

func (h Hash) deriveMosquitto(password string) []byte {
	if h.scheme == saltedSHA512 {
		sum := sha512.Sum512([]byte(password + h.salt))
		return sum[:]
	}
	// It fails only in FIPS mode, and then nothing matches.
	key, _ := pbkdf2.Key(sha512.New, password, []byte(h.salt), int(h.cost.Passes), sha512.Size)
	return key
}

func (h Hash) mosquittoString() string {
	head := h.scheme
	if h.scheme == pbkdf2SHA512 {
		head += fmt.Sprintf("%d$", h.cost.Passes)
	}
	return head + base64.StdEncoding.EncodeToString([]byte(h.salt)) + "$" + base64.StdEncoding.EncodeToString([]byte(h.key))
}

func parseMosquittoHash(text string) (Hash, error) {
	hash, rest := Hash{scheme: text[:len(saltedSHA512)]}, text[len(saltedSHA512):]
	if hash.scheme == pbkdf2SHA512 {
		var count string
		count, rest, _ = strings.Cut(rest, "$")
		iterations, _ := strconv.ParseUint(count, 10, 32) // 0 if it is no number, and the most if too large
		if iterations == 0 {
			return Hash{}, errBrokenHash
		}
		if iterations > maxIterations {
			return Hash{}, fmt.Errorf("the hash costs more than %d iterations: set the password again", maxIterations)
		}
		hash.cost.Passes = uint32(iterations)
	}
	saltText, keyText, _ := strings.Cut(rest, "$")
	salt, saltErr := base64.StdEncoding.DecodeString(saltText)
	key, keyErr := base64.StdEncoding.DecodeString(keyText)
	if saltErr != nil || keyErr != nil || len(salt) != shortSalt && len(salt) != longSalt || len(key) != sha512.Size {
		return Hash{}, errBrokenHash
	}
	hash.salt, hash.key = string(salt), string(key)
	return hash, nil
}
