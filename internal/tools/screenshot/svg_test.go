package main

import (
	"encoding/xml"
	"reflect"
	"testing"
)

func TestScreenBecomesWordsAndShapes(t *testing.T) {
	type element struct {
		X    int    `xml:"x,attr"`
		Fill string `xml:"fill,attr"`
		Data string `xml:"d,attr"`
		Text string `xml:",chardata"`
	}
	type picture struct {
		Words  []element `xml:"text"`
		Shapes []element `xml:"path"`
	}
	var got picture
	if err := xml.Unmarshal([]byte(drawSVG("a<b \x1b[38;2;255;0;0mhot\x1b[m\n⢁", 10, 2)), &got); err != nil {
		t.Fatal(err)
	}
	want := picture{
		Words:  []element{{X: 14, Fill: foreground, Text: "a<b"}, {X: 46, Fill: "#ff0000", Text: "hot"}},
		Shapes: []element{{Data: "M16 32h.1M20 44h.1"}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
