// Package tagline owns the lines of the tag protocol, for the broker and its
// client alike: where one ends, what it may hold and what it asks for. It knows
// no socket and no subscriber.
package tagline

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	// MaxLine is the length of the longest line, with its end.
	MaxLine = 500

	punctuation = ",.?!:;+-*/=@#$%()[]{}"
	killLine    = "##kill"
)

// ErrTooLong means that a line did not end in time.
var ErrTooLong = fmt.Errorf("a line is limited to %d bytes with its end", MaxLine)

// Cut returns the first line of data, without its "\n" or "\r\n", and how many
// bytes it took up, which is 0 while more are needed. It skips the NUL that C
// programs send after the line before.
func Cut(data []byte) (line []byte, size int, err error) {
	rest := bytes.TrimPrefix(data, []byte{0})
	end := bytes.IndexByte(rest[:min(len(rest), MaxLine)], '\n')
	switch {
	case end >= 0:
		return bytes.TrimSuffix(rest[:end], []byte("\r")), len(data) - len(rest) + end + 1, nil
	case len(rest) >= MaxLine:
		return nil, 0, ErrTooLong
	}
	return nil, 0, nil
}

// Check reports why a line, given without its end, cannot be sent.
func Check(line []byte) error {
	if len(line) >= MaxLine {
		return ErrTooLong
	}
	if i := slices.IndexFunc(line, forbidden); i >= 0 {
		_, size := utf8.DecodeRune(line[i:])
		return fmt.Errorf("%q is not allowed in a line: use ASCII letters, digits, spaces and %s", line[i:i+size], punctuation)
	}
	return nil
}

// Append appends text as a line. It returns dst and false if text makes no valid
// line. Text that already has a line's end does not get a second.
func Append(dst, text []byte) ([]byte, bool) {
	if line, ended := bytes.CutSuffix(text, []byte("\n")); ended {
		text = bytes.TrimSuffix(line, []byte("\r"))
	}
	if len(text) >= MaxLine || slices.ContainsFunc(text, forbidden) {
		return dst, false
	}
	return append(append(dst, text...), '\n'), true
}

// Kind is what a line asks for.
type Kind uint8

// The kinds of line.
const (
	Message Kind = iota
	Subscribe
	Unsubscribe
	Kill
)

// Request is a client's line, understood.
type Request struct {
	Kind Kind
	// Tags has one tag for Subscribe and Unsubscribe. For a Message it has each
	// tag once, in the line's order, and may be empty.
	Tags []string
}

// Parse reads a client's line, given without its end.
func Parse(line []byte) (Request, error) {
	if err := Check(line); err != nil {
		return Request{}, err
	}
	text := string(line)
	if text == killLine {
		return Request{Kind: Kill}, nil
	}
	if tag, ok := tagAfter("+", text); ok {
		return Request{Subscribe, []string{tag}}, nil
	}
	if tag, ok := tagAfter("-", text); ok {
		return Request{Unsubscribe, []string{tag}}, nil
	}
	var tags []string
	for word := range strings.SplitSeq(text, " ") {
		if tag, ok := tagAfter("#", word); ok && !slices.Contains(tags, tag) {
			tags = append(tags, tag)
		}
	}
	return Request{Message, tags}, nil
}

func tagAfter(sign, word string) (tag string, ok bool) {
	tag, ok = strings.CutPrefix(word, sign)
	return tag, ok && tag != "" && !strings.ContainsFunc(tag, func(r rune) bool { return !letter(byte(r)) })
}

func letter(b byte) bool { return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' }

func forbidden(b byte) bool {
	return !letter(b) && (b < '0' || b > '9') && b != ' ' && strings.IndexByte(punctuation, b) < 0
}
