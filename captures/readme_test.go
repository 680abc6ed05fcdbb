package captures_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/internal/testkit/tshark"
)

var (
	frameRow  = regexp.MustCompile("(?m)^\\| (\\d+) \\| (\\S+) \\| `(.+?)` \\|")
	filterRow = regexp.MustCompile("(?m)^\\| `(.+?)` \\| ([\\d, ]+) \\|")
)

// Each recording has a section under its file's name. An Info that ends with
// "..." is the start of the real one.
func TestTheTourIsTrue(t *testing.T) {
	t.Parallel()
	readme := strings.ReplaceAll(string(must(os.ReadFile("README.md"))), "\r\n", "\n")
	for _, file := range must(filepath.Glob("*.pcapng")) {
		t.Run(file, func(t *testing.T) {
			_, section, _ := strings.Cut(readme, "\n## "+file+"\n")
			section, _, _ = strings.Cut(section, "\n## ")
			rows, filters := frameRow.FindAllStringSubmatch(section, -1), filterRow.FindAllStringSubmatch(section, -1)
			if len(rows) == 0 || len(filters) == 0 {
				t.Fatal("the README does not walk through its frames and filters")
			}
			checkFrames(t, file, rows)
			for _, row := range filters {
				var numbers []string
				for _, frame := range dissect(t, file, []string{"frame.number"}, "-Y", strings.ReplaceAll(row[1], `\|`, "|")) {
					numbers = append(numbers, frame.Get("frame.number"))
				}
				if got := strings.Join(numbers, ", "); got != row[2] {
					t.Errorf("%s shows frames %s, and the README says %s", row[1], got, row[2])
				}
			}
		})
	}
}

func checkFrames(t *testing.T, file string, rows [][]string) {
	frames := dissect(t, file, []string{"ip.src_host", "_ws.malformed", tshark.Info}, "-Nn")
	for i, frame := range frames {
		if frame["_ws.malformed"] != nil {
			t.Errorf("frame %d is malformed", i+1)
		}
	}
	for _, row := range rows {
		number := must(strconv.Atoi(row[1]))
		if number > len(frames) {
			t.Fatalf("there is no frame %d", number)
		}
		sender, info := frames[number-1].Get("ip.src_host"), frames[number-1].Get(tshark.Info)
		start, shortened := strings.CutSuffix(row[3], "...")
		if sender != row[2] || info != row[3] && (!shortened || !strings.HasPrefix(info, start)) {
			t.Errorf("frame %d is %s: %s, and the README says %s: %s", number, sender, info, row[2], row[3])
		}
	}
}
