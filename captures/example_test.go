package captures_test

import (
	"fmt"
	"strings"

	"github.com/pipit-iot/pipit/captures"
)

func ExampleDissector() {
	title, _, _ := strings.Cut(captures.Dissector(), ",")
	fmt.Println(title)
	// Output: -- A Wireshark dissector for Pipit's native protocol
}
