package mhp

import (
	"bufio"
	"errors"
	"io"
)

// Reader reads frames from a stream, however they are split or joined.
type Reader struct{ stream *bufio.Reader }

// NewReader returns a reader that may read ahead in stream.
func NewReader(stream io.Reader) *Reader { return &Reader{bufio.NewReader(stream)} }

// Read returns the next frame. The stream's end is io.EOF between frames and
// io.ErrUnexpectedEOF inside one. After a timeout it may be called again.
func (r *Reader) Read() (Frame, error) {
	for {
		data, _ := r.stream.Peek(r.stream.Buffered())
		frame, size, err := Parse(data)
		if size > 0 || err != nil {
			_, _ = r.stream.Discard(size) // cannot fail: they are buffered
			return frame, err
		}
		if _, err := r.stream.Peek(len(data) + 1); err != nil {
			if errors.Is(err, io.EOF) && len(data) > 0 {
				err = io.ErrUnexpectedEOF
			}
			return Frame{}, err
		}
	}
}
