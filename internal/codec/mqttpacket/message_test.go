package mqttpacket

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

const everyMessageProperty = "\x01\x01\x03\x00\x01c\x08\x00\x03a/b\x09\x00\x02\x00\xff\x26\x00\x01z\x00\x011\x26\x00\x01a\x00\x00\x26\x00\x01z\x00\x012"

func TestMessagePropertiesKeepTheirOrder(t *testing.T) {
	want := MessageProperties{true, "c", "a/b", []byte{0, 0xff}, []UserProperty{{"z", "1"}, {"a", ""}, {"z", "2"}}}
	data := want.Append(nil)
	if string(data) != everyMessageProperty {
		t.Errorf("encoded as %q", data)
	}
	if allocations := testing.AllocsPerRun(10, func() { _ = CheckMessageProperties(data) }); allocations > 0 {
		t.Errorf("checking allocates %v times", allocations)
	}
	got, err := ParseMessageProperties(data)
	if clear(data); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestBadMessagePropertiesNameTheirFault(t *testing.T) {
	for data, want := range map[string]string{
		"\x01\x02":                  "the payload format of a PUBLISH is 2",
		"\x01\x00\x01\x00":          "payload format twice",
		"\x02\x00\x00\x00\x01":      "may not have the property 0x02",
		"\xff":                      "may not have the property 0xff",
		"\x03\x00\x01\xff":          "content type of a PUBLISH is not UTF-8",
		"\x08\x00\x01#":             "holds a wildcard",
		"\x08\x00\x00":              "is empty",
		"\x09\x00\x02a":             "ends before its correlation data",
		"\x26\x00\x01a\x00\x01\x00": "user property of a PUBLISH holds a NUL",
		"\x26\x00\x01a":             "ends before its user property",
	} {
		if err := CheckMessageProperties([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

func TestForwardedStringsHoldNothingThatASubscriberMayRefuse(t *testing.T) {
	const bad, good = "\x01\t\n\x1f\x7f\u0080\u009f\ufdd0\ufdef\ufffe\uffff\U0001fffe\U0010ffff", " ~\u00a0\ufdcf\ufdf0\ufeff\ufffd\U0001f426\U0010fffd"
	for _, r := range bad + good {
		text, refused := "é"+string(r), strings.ContainsRune(bad, r)
		for _, m := range []MessageProperties{{ContentType: text}, {ResponseTopic: text}, {User: []UserProperty{{text, ""}}}, {User: []UserProperty{{"", text}}}} {
			err := CheckMessageProperties(m.Append(nil))
			if (err != nil) != refused || refused && !strings.Contains(err.Error(), fmt.Sprintf("holds %U", r)) {
				t.Errorf("%#v: got %v", m, err)
			}
		}
	}
	if err := CheckMessageProperties(MessageProperties{Correlation: []byte(bad)}.Append(nil)); err != nil {
		t.Errorf("correlation data is no string: %v", err)
	}
}

func FuzzMessageProperties(f *testing.F) {
	f.Add([]byte(everyMessageProperty))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := ParseMessageProperties(data)
		if checked := CheckMessageProperties(data); (err == nil) != (checked == nil) {
			t.Fatalf("parsing says %v, and checking %v", err, checked)
		}
		if again, err := ParseMessageProperties(m.Append(nil)); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}
