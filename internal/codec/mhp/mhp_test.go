package mhp

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
)

var examples = []struct {
	wire  string
	frame Frame
}{
	{"\x01\x00\x07\x03tim\x02ab", Frame{Type: Subscribe, Client: "tim", Topic: "ab"}},
	{"\x01\x01\x08\x02ab\x04B4:3", Frame{Type: Publish, Topic: "ab", Message: "B4:3"}},
	{"\x01\x01\x09\x05guess\x02D5", Frame{Type: Publish, Topic: "guess", Message: "D5"}},
	{"\x01\x01\x04\x02é\x00", Frame{Type: Publish, Topic: "é"}},
	{"\x01\x01\xff\x01t\xfc" + strings.Repeat("m", 252), Frame{Type: Publish, Topic: "t", Message: strings.Repeat("m", 252)}},
	{"\x01\x02\x03\x02OK", Frame{Type: Ack, OK: true}},
	{"\x01\x02\x09\x05ERROR\x02no", Frame{Type: Ack, Reason: "no"}},
}

func encode(f Frame) ([]byte, error) {
	switch {
	case f.Type == Subscribe:
		return AppendSubscribe(nil, f.Client, f.Topic)
	case f.Type == Publish:
		return AppendPublish(nil, f.Topic, []byte(f.Message))
	case f.OK:
		return AppendOK(nil), nil
	}
	return AppendError(nil, f.Reason), nil
}

func TestFramesAreEncodedAsSpecified(t *testing.T) {
	for _, example := range examples {
		if got, err := encode(example.frame); err != nil || string(got) != example.wire {
			t.Errorf("%+v: got %q, %v; want %q", example.frame, got, err, example.wire)
		}
	}
}

func TestStreamSplitAtEveryByte(t *testing.T) {
	var stream string
	var want []Frame
	for _, example := range examples {
		stream, want = stream+example.wire, append(want, example.frame)
	}
	for cut := range len(stream) {
		reader := NewReader(io.MultiReader(strings.NewReader(stream[:cut]), strings.NewReader(stream[cut:])))
		var got []Frame
		frame, err := reader.Read()
		for ; err == nil; frame, err = reader.Read() {
			got = append(got, frame)
		}
		if !errors.Is(err, io.EOF) || !slices.Equal(got, want) {
			t.Fatalf("cut at %d: got %+v, %v", cut, got, err)
		}
	}
}

func TestStreamThatEndsInsideAFrame(t *testing.T) {
	wire := examples[0].wire
	for cut := 1; cut < len(wire); cut++ {
		if _, err := NewReader(strings.NewReader(wire[:cut])).Read(); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("cut at %d: got %v", cut, err)
		}
	}
}

func TestMalformedFramesNameTheirFault(t *testing.T) {
	for wire, want := range map[string]string{
		"\x02":                        "version is 2",
		"\x01\x03":                    "type is 3",
		"\x01\x01\x00":                "has 0",
		"\x01\x00\x02\x01a":           "has 1",
		"\x01\x01\x04\x01a\x02b":      "string 2 runs past",
		"\x01\x01\x05\x01a\x01b\x00":  "bytes follow",
		"\x01\x01\x04\x01\xff\x01b":   "string 1 is not UTF-8",
		"\x01\x02\x03\x02ok":          "an ACK holds",
		"\x01\x02\x06\x05ERROR":       "an ACK holds",
		"\x01\x02\x05\x02OK\x01\x21_": "an ACK holds",
	} {
		if _, _, err := Parse([]byte(wire)); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", wire, err, want)
		}
	}
}

func TestWhatFitsNoFrameAppendsNothing(t *testing.T) {
	for _, message := range []string{strings.Repeat("m", MaxText), "\xff"} {
		if got, err := AppendPublish([]byte("kept"), "t", []byte(message)); !errors.Is(err, ErrUnfit) || string(got) != "kept" {
			t.Errorf("%q: got %q, %v", message, got, err)
		}
	}
}

func TestLongReasonIsCutBetweenCharacters(t *testing.T) {
	frame, _, err := Parse(AppendError(nil, "x"+strings.Repeat("é", 200)))
	if want := "x" + strings.Repeat("é", 123); err != nil || frame.Reason != want {
		t.Errorf("got %q, %v", frame.Reason, err)
	}
}

func FuzzParse(f *testing.F) {
	for _, example := range examples {
		f.Add([]byte(example.wire))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, size, err := Parse(data)
		if size == 0 {
			if err == nil && len(data) >= MaxFrame {
				t.Fatal("it waits for more than the longest frame")
			}
			return
		}
		if again, err := encode(frame); err != nil || !bytes.Equal(again, data[:size]) {
			t.Fatalf("%+v encodes as %q, %v", frame, again, err)
		}
	})
}
