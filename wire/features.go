package wire

import "strings"

// Features is a set of additions to the protocol. A HELLO offers some, and only
// those that the WELCOME grants may be used, by either side.
type Features uint32

// The features.
const (
	FeatureExpiry            Features = 1 << iota // RecordExpiry and Options.WillExpiry
	FeatureProperties                             // FlagProperties and Options.WillProperties
	FeatureNoLocal                                // FlagNoLocal
	FeatureGroups                                 // FlagGroup
	FeatureKicked                                 // ReasonKicked
	FeatureAuto                                   // a paced window of over 1,024 packets, and FlagCopy
	FeatureRetainAsPublished                      // FlagRetainAsPublished and FlagPublishedRetained
)

var featureNames = []string{"expiry", "properties", "no-local", "groups", "kicked", "auto", "retain-as-published"}

// Has reports whether f holds all of wanted.
func (f Features) Has(wanted Features) bool { return f&wanted == wanted }

// String lists the features that this package knows.
func (f Features) String() string {
	var names []string
	for i, name := range featureNames {
		if f.Has(1 << i) {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}
