package commands

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"sync"
	"testing"
)

func widePipes(t *testing.T) (reader, writer io.ReadWriter, readEnd, writeEnd *os.File) {
	readEnd, writeEnd, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { readEnd.Close(); writeEnd.Close() })
	if reader, writer = widenPipe(readEnd), widenPipe(writeEnd); reader == nil || writer == nil {
		t.Skip("the system does not let this user widen a pipe")
	}
	return reader, writer, readEnd, writeEnd
}

func TestAWidePipeCarriesMoreThanItHolds(t *testing.T) {
	reader, writer, _, writeEnd := widePipes(t)
	data := make([]byte, 9*streamBuffer+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	var writing sync.WaitGroup
	defer writing.Wait()
	writing.Go(func() {
		defer writeEnd.Close()
		if n, err := writer.Write(data); n != len(data) || err != nil {
			t.Errorf("wrote %d of %d bytes: %v", n, len(data), err)
		}
	})
	if got, err := io.ReadAll(reader); err != nil || !bytes.Equal(got, data) {
		t.Errorf("read %d of %d bytes: %v", len(got), len(data), err)
	}
}

func TestAWidePipeReportsThatItsReaderHasGone(t *testing.T) {
	_, writer, readEnd, _ := widePipes(t)
	readEnd.Close()
	if _, err := writer.Write([]byte("21.4\n")); !isClosedPipe(err) {
		t.Errorf("got %v", err)
	}
}
