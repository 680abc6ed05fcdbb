package text

import (
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// sampleSize is the most that is looked at to recognise UTF-16.
const sampleSize = 256

var (
	markUTF8    = []byte{0xef, 0xbb, 0xbf}
	markUTF16LE = []byte{0xff, 0xfe}
	markUTF16BE = []byte{0xfe, 0xff}
)

// NewReader returns a user's text as valid UTF-8 with no byte-order mark. It
// understands UTF-8 and UTF-16 in both byte orders, marked or not, and reads
// whatever is not UTF-8 as Windows-1252. It streams, and never holds back a
// complete line to wait for more, so r may be a live pipe.
func NewReader(r io.Reader) io.Reader {
	return transform.NewReader(NewVerbatimReader(r), windowsFallback{})
}

// NewVerbatimReader is NewReader without the guess at Windows-1252: it drops a
// byte-order mark and decodes UTF-16, but passes any other input on unchanged.
func NewVerbatimReader(r io.Reader) io.Reader {
	return &sniffer{source: r}
}

// A sniffer settles the encoding on its first Read, so that making one never blocks.
type sniffer struct {
	source  io.Reader
	decoded io.Reader
}

func (s *sniffer) Read(p []byte) (int, error) {
	if s.decoded == nil {
		s.decoded = decode(s.source)
	}
	return s.decoded.Read(p)
}

func decode(source io.Reader) io.Reader {
	sample, err := readSample(source)
	if err != nil {
		source = endedReader{err} // a terminal reports its end only once
	}
	whole := io.MultiReader(bytes.NewReader(bytes.TrimPrefix(sample, markUTF8)), source)
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		if isUTF16(sample, order) {
			return unicode.UTF16(order, unicode.UseBOM).NewDecoder().Reader(whole)
		}
	}
	return whole
}

// readSample reads until it has enough to tell the encodings apart, or a line.
func readSample(source io.Reader) ([]byte, error) {
	const enough = 4
	sample := make([]byte, 0, sampleSize)
	for len(sample) < enough && !bytes.ContainsRune(sample, '\n') {
		n, err := source.Read(sample[len(sample):sampleSize])
		sample = sample[:len(sample)+n]
		if err != nil {
			return sample, err
		}
	}
	return sample, nil
}

// isUTF16 goes by the mark, or else by the zero that accompanies each Latin character.
func isUTF16(sample []byte, order unicode.Endianness) bool {
	mark, low, high := markUTF16LE, 0, 1
	if order == unicode.BigEndian {
		mark, low, high = markUTF16BE, 1, 0
	}
	if bytes.HasPrefix(sample, mark) {
		return true
	}
	units, latin := len(sample)/2, 0
	for i := range units {
		if sample[2*i+high] == 0 && sample[2*i+low] != 0 {
			latin++
		}
	}
	return 3*latin > 2*units
}

type endedReader struct{ err error }

func (r endedReader) Read([]byte) (int, error) { return 0, r.err }

// windowsFallback copies UTF-8 and reads any other byte as Windows-1252.
// Deciding byte by byte needs no look ahead, and a file whose first accent
// comes after a million rows is still read correctly.
type windowsFallback struct{ transform.NopResetter }

func (windowsFallback) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		r, size := utf8.DecodeRune(src[read:])
		if r == utf8.RuneError && size == 1 {
			if !atEOF && !utf8.FullRune(src[read:]) {
				return written, read, transform.ErrShortSrc
			}
			r = charmap.Windows1252.DecodeByte(src[read])
		}
		if written+utf8.RuneLen(r) > len(dst) {
			return written, read, transform.ErrShortDst
		}
		written += utf8.EncodeRune(dst[written:], r)
		read += size
	}
	return written, read, nil
}
