package sensor

import (
	"context"
	"hash/fnv"
	"math/rand/v2"
	"strconv"
	"sync"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// A simulated room moves by these with each reading, so it is as quick as its
// interval, and its actuator can hold it 20 degrees from the ambient temperature.
const (
	actuatorDegrees = 0.9
	leakFraction    = 0.04
	noiseDegrees    = 0.06
)

// Simulation describes a simulated room.
type Simulation struct {
	// Seed and the room's name together decide the noise, and Ambient if that is 0.
	Seed uint64
	// Ambient is the temperature that the room starts at and drifts back to. The
	// default is a few degrees below or above the default band of 25 to 30.
	Ambient float64
}

// Simulated is a room that drifts, and warms or cools as state/<room> says.
func Simulated(s Simulation) Source {
	return Source{open: func(c Config) reader {
		room := newRoom(s, c.Room)
		return reader{read: room.step, hear: room.hear}
	}}
}

type room struct {
	random           *rand.Rand
	ambient, celsius float64

	mu    sync.Mutex
	drive float64
}

func newRoom(s Simulation, name string) *room {
	hash := fnv.New64a()
	hash.Write([]byte(name))
	random := rand.New(rand.NewPCG(s.Seed, hash.Sum64()))
	if s.Ambient == 0 {
		band, outside := thermostat.DefaultSetpoint(), 2+2*random.Float64()
		s.Ambient = band.Low - outside
		if random.IntN(3) == 0 {
			s.Ambient = band.High + outside
		}
	}
	return &room{random: random, ambient: s.Ambient, celsius: s.Ambient}
}

func (r *room) hear(state thermostat.State) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch state {
	case thermostat.Heating:
		r.drive = actuatorDegrees
	case thermostat.Cooling:
		r.drive = -actuatorDegrees
	default:
		r.drive = 0
	}
}

func (r *room) step(context.Context) (reading, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.celsius += r.drive + leakFraction*(r.ambient-r.celsius) + noiseDegrees*r.random.NormFloat64()
	return reading{text: strconv.FormatFloat(r.celsius, 'f', 1, 64)}, nil
}
