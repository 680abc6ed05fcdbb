package sensor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// File reads the file at path anew for each reading. Linux's thermal zones, hwmon
// inputs and 1-Wire probes (w1_slave or temperature) become degrees Celsius; any
// other text is published as it is. A read that fails, or fails its CRC, is logged
// and published as "unavailable", but the file must exist at the start.
func File(path string) Source {
	return Source{open: func(c Config) reader {
		kind, _, _ := thermostat.SplitTopic(c.Topic)
		contents := blockingCall[string]{call: func() (string, error) { return readFile(path) }}
		return probe(func(ctx context.Context) (r reading, err error) {
			if r.text, err = contents.do(ctx); err == nil {
				r, err = interpret(path, r.text, kind == thermostat.Temperatures)
			}
			if err != nil {
				return reading{}, fmt.Errorf("reading %s: %w", path, err)
			}
			return r, nil
		}, func(err error) bool {
			return errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EISDIR)
		}).open(c)
	}}
}

func readFile(path string) (string, error) {
	var raw []byte
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		raw, err = io.ReadAll(io.LimitReader(file, thermostat.MaxReadingBytes))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return "", pathErr.Err // the caller names the file
	} else if err != nil {
		return "", err
	}
	return decode(raw)
}

var (
	kernelFolder = regexp.MustCompile(`^(thermal_zone\d+|hwmon\d*|iio:device\d+|[0-9a-f]{2}-[0-9a-f]{12})$`)
	kernelName   = regexp.MustCompile(`^(temp|temperature|(in_)?temp\d*_input)$`)

	oneWire = regexp.MustCompile(`(?i)^((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\s*(?:[0-9a-f ]*t=(-?\d+)$)?`)
)

// interpret recognises the kernel's formats, which count thousandths of a degree.
func interpret(path, text string, isTemperature bool) (reading, error) {
	if parts := oneWire.FindStringSubmatch(text); parts != nil {
		return interpretOneWire(parts[1], parts[2], parts[3])
	}
	number, err := strconv.Atoi(text)
	if err != nil {
		return reading{text: text}, nil
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	named := kernelName.MatchString(filepath.Base(path))
	// Outside the kernel's folders, 21 is degrees; only a size that no room has shows the unit.
	if named && kernelFolder.MatchString(filepath.Base(filepath.Dir(path))) ||
		(named || isTemperature) && (number >= 1000 || number <= -1000) {
		return reading{text: text, unit: thermostat.Millicelsius}, nil
	}
	return reading{text: text}, nil
}

func interpretOneWire(scratchpad, crc, thousandths string) (reading, error) {
	switch {
	case !strings.EqualFold(crc, "YES"):
		return reading{}, errors.New("the probe's answer failed its CRC: check the wiring and the pull-up resistor")
	case strings.Trim(scratchpad, "0 ") == "": // zeros have a valid CRC, and would read as 0 °C
		return reading{}, errors.New("the probe's answer is all zeros: check the wiring")
	case thousandths == "":
		return reading{}, errors.New("the probe's answer has no t= line")
	}
	number, err := strconv.ParseFloat(thousandths, 64)
	// With its unit spelled out, no setting can convert it a second time.
	return reading{text: formatNumber(number/1000) + " C", unit: thermostat.Celsius}, err
}
