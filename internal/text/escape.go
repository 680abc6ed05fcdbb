// Package text owns the two edges where other people's text meets Pipit:
// decoding the files they save, and showing what they send without letting it
// drive a terminal. It knows nothing about topics or messages.
package text

import (
	"encoding/binary"
	"unicode"
	"unicode/utf8"
)

const hexDigits = "0123456789abcdef"

// Escape returns s with control characters, direction overrides and invalid
// UTF-8 written out as \n, \x1b or \u202e. The result is for reading: a
// backslash stays as it is, so escaping cannot always be undone.
func Escape(s string) string {
	if plainPrefix(s) == len(s) {
		return s
	}
	return string(AppendEscaped(make([]byte, 0, len(s)+16), []byte(s)))
}

// AppendEscaped appends raw to dst as Escape would show it. It allocates only
// if dst has to grow.
func AppendEscaped(dst, raw []byte) []byte {
	for {
		plain := plainPrefix(raw)
		dst, raw = append(dst, raw[:plain]...), raw[plain:]
		if len(raw) == 0 {
			return dst
		}
		r, size := utf8.DecodeRune(raw)
		switch {
		case size == 1: // an ASCII control, or not UTF-8
			dst = appendByteEscape(dst, raw[0])
		case hidden(r):
			dst = appendRuneEscape(dst, r)
		default:
			dst = append(dst, raw[:size]...)
		}
		raw = raw[size:]
	}
}

// AppendEncoded appends the output of a JSON or log encoder to dst. Encoders
// escape the ASCII controls but let DEL, the C1 controls and direction
// overrides through; these become \uXXXX, which decodes to the same text.
func AppendEncoded(dst, encoded []byte) []byte {
	for {
		plain := plainPrefix(encoded)
		dst, encoded = append(dst, encoded[:plain]...), encoded[plain:]
		if len(encoded) == 0 {
			return dst
		}
		r, size := utf8.DecodeRune(encoded)
		if r >= ' ' && hidden(r) {
			dst = appendRuneEscape(dst, r)
		} else {
			dst = append(dst, encoded[:size]...)
		}
		encoded = encoded[size:]
	}
}

// plainPrefix counts the printable ASCII bytes at the start of s.
func plainPrefix[T string | []byte](s T) int {
	const ones = 0x0101010101010101
	i := 0
	for ; i+8 <= len(s); i += 8 { // eight at a time: a top bit shows one below ' ' or above '~'
		if w := binary.LittleEndian.Uint64([]byte(s[i : i+8])); (w|(w-' '*ones)|(w+ones))&(0x80*ones) != 0 {
			break
		}
	}
	for ; i < len(s); i++ {
		if s[i] < ' ' || s[i] > '~' {
			return i
		}
	}
	return len(s)
}

// hidden reports whether a terminal would act on r instead of showing it.
// Joiners are left alone, because emoji and several scripts need them.
func hidden(r rune) bool {
	const lineSeparator, paragraphSeparator, byteOrderMark = 0x2028, 0x2029, 0xfeff
	return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) ||
		r == lineSeparator || r == paragraphSeparator || r == byteOrderMark
}

func appendByteEscape(dst []byte, b byte) []byte {
	switch b {
	case '\n':
		return append(dst, `\n`...)
	case '\r':
		return append(dst, `\r`...)
	case '\t':
		return append(dst, `\t`...)
	}
	return append(dst, '\\', 'x', hexDigits[b>>4], hexDigits[b&15])
}

// appendRuneEscape writes four digits, which is enough for every hidden rune.
func appendRuneEscape(dst []byte, r rune) []byte {
	return append(dst, '\\', 'u', hexDigits[r>>12&15], hexDigits[r>>8&15], hexDigits[r>>4&15], hexDigits[r&15])
}
