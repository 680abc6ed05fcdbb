package websocket

import (
	"errors"
	"regexp"
	"strings"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

var originForm = regexp.MustCompile(`^(?:file://|([a-z][a-z0-9+.-]{0,31})://(?:[\w.-]{1,253}|\[[0-9a-f:.]{2,45}\])(?::\d{1,5})?)$`)

var defaultPorts = map[string]string{"http": ":80", "https": ":443"}

// ParseOrigin returns an origin as a browser writes it (RFC 6454, 6.2).
func ParseOrigin(text string) (string, error) {
	if text = strings.ToLower(text); text != "file://" {
		text = strings.TrimSuffix(text, "/")
	}
	parts := originForm.FindStringSubmatch(text)
	switch {
	case parts != nil:
		return strings.TrimSuffix(text, defaultPorts[parts[1]]), nil
	case text == "null":
		return "", errors.New("any web site can give its pages this origin: serve the page over HTTP rather than from a file")
	}
	return "", errors.New("want a scheme, a host and perhaps a port, such as http://localhost:8080, with no path or wildcard")
}

// checkOrigin does not trust an origin for being the request's own Host: a web site
// can point its name at this machine once its page has loaded.
func (c *Config) checkOrigin(text string) *route.Refusal {
	origin, err := ParseOrigin(text)
	if err != nil {
		return route.Refuse(route.Denied, "a page from %.100q cannot be allowed with %s: %v", text, c.OriginsSetting, err)
	}
	for _, written := range c.Origins {
		if allowed, _ := ParseOrigin(written); allowed == origin {
			return nil
		}
	}
	return route.Refuse(route.Denied, "a page from %s may not connect: if you trust it, add %s %s", origin, c.OriginsSetting, origin)
}
