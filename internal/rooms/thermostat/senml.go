package thermostat

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strconv"
)

// senMLRecord is what matters here of a record in RFC 8428. Base fields hold
// for their own record and for those that follow.
type senMLRecord struct {
	BaseName  *string  `json:"bn"`
	BaseUnit  *string  `json:"bu"`
	BaseValue *float64 `json:"bv"`
	BaseTime  *float64 `json:"bt"`
	Time      float64  `json:"t"`
	Name      string   `json:"n"`
	Unit      string   `json:"u"`
	Value     *float64 `json:"v"`
}

// parseSenML returns a field for each record of a SenML pack, under its full name.
func parseSenML(payload []byte) (_ fields, ok bool) {
	var pack []senMLRecord
	if json.Unmarshal(payload, &pack) != nil || len(pack) > maxFields ||
		!slices.ContainsFunc(pack, func(r senMLRecord) bool { return r.Value != nil }) {
		return nil, false
	}
	var (
		records             fields
		baseName, baseUnit  string
		baseValue, baseTime float64
	)
	for _, r := range pack {
		baseName = *cmp.Or(r.BaseName, &baseName)
		baseUnit = *cmp.Or(r.BaseUnit, &baseUnit)
		baseValue = *cmp.Or(r.BaseValue, &baseValue)
		baseTime = *cmp.Or(r.BaseTime, &baseTime)
		r.Time += baseTime
		if r.Name == "" && r.Value == nil {
			continue
		}
		if len(baseName) > maxPathBytes {
			return nil, false
		}
		records = append(records, r.field(baseName, baseUnit, baseValue))
	}
	return records, true
}

func (r senMLRecord) field(baseName, baseUnit string, baseValue float64) field {
	f := field{path: baseName + r.Name, key: r.Name, value: "null", senMLTime: r.Time}
	if r.Value != nil {
		f.value = strconv.FormatFloat(math.Round((baseValue+*r.Value)*1e6)/1e6, 'g', -1, 64)
	}
	name := snakeCase(f.path)
	unit, err := ParseUnit(cmp.Or(r.Unit, baseUnit))
	f.unit = unit
	f.isTemperature = err == nil && (unit != "" || temperatureName.MatchString(name)) &&
		!settingName.MatchString(snakeCase(r.Name))
	return f
}

// newest leaves, of each SenML series, only its latest record.
func (fs fields) newest() fields {
	if !slices.ContainsFunc(fs, func(f field) bool { return f.senMLTime != 0 }) {
		return fs
	}
	type series struct {
		name          string
		isTemperature bool // records of one name may differ in unit
	}
	latest := map[series]float64{}
	for _, f := range fs {
		s := series{f.path, f.isTemperature}
		if t, seen := latest[s]; !seen || f.senMLTime > t {
			latest[s] = f.senMLTime
		}
	}
	return fs.where(func(f field) bool { return f.senMLTime == latest[series{f.path, f.isTemperature}] })
}
