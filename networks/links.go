package networks

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/missive-zone/missive/internal/link"
	"github.com/missive-zone/missive/services/service"
)

const (
	// LinkClient stands in a [LinkSpec] for every program that is not of the network.
	LinkClient = "client"

	maxLinkSpecs     = 100
	maxRTT           = 2 * time.Second
	minMbit, maxMbit = 0.1, 100_000
)

// LinksSpec is the [links] table of a topology. Each pair of processes has a link of its own.
type LinksSpec struct {
	RTT           time.Duration `toml:"rtt" comment:"The round-trip time between any two processes, up to 2s."`
	BandwidthMbit float64       `toml:"bandwidth_mbit" comment:"Megabits a second between any two processes, in each direction. 0 means no limit."`
	Links         []LinkSpec    `toml:"link" comment:"Exceptions. Each may set rtt, bandwidth_mbit or both, and a later one wins."`
}

// LinkSpec changes some links. What it leaves nil stays as it is.
type LinkSpec struct {
	Between       []string       `toml:"between" comment:"Two names for the link between them, or one for all its links. A name is a process, a chain id for all its validators, or 'client' for your own programs, which are near unless named."`
	RTT           *time.Duration `toml:"rtt" comment:"Their round-trip time."`
	BandwidthMbit *float64       `toml:"bandwidth_mbit" comment:"The bandwidth of each. 0 means no limit."`
}

// places gives the place of each process: its own name, or for a further server that of its node.
func (t *Topology) places() map[string]string {
	var names []string
	for _, c := range t.Chains {
		for i := range c.Validators {
			names = append(names, validatorName(c.ID, i))
		}
	}
	for i := range t.Relay.Relayers {
		names = append(names, relayerName(i))
	}
	for _, id := range t.Broadcast.nodeIDs() {
		names = append(names, nodeName(id))
	}
	for i := range t.Endpoint.verifiers() {
		names = append(names, VerifierName(i))
	}
	for name, runs := range map[string]bool{gatewayName: t.Gateway.Enabled, Executor: t.Endpoint.Executor, "dashboard": t.Dashboard} {
		if runs {
			names = append(names, name)
		}
	}
	places := map[string]string{}
	for _, name := range names {
		places[name] = name
	}
	if ids := t.Broadcast.nodeIDs(); len(ids) > 0 {
		for i := range t.Broadcast.Servers {
			places[serverName(nodeName(ids[0]), i)] = nodeName(ids[0])
		}
	}
	return places
}

func (s *LinksSpec) validate(t *Topology) error {
	if s == nil {
		return nil
	}
	if err := validateShape("links", s.RTT, s.BandwidthMbit); err != nil {
		return err
	}
	if len(s.Links) > maxLinkSpecs {
		return fmt.Errorf("links.link has %d tables, and the limit is %d", len(s.Links), maxLinkSpecs)
	}
	places := slices.Compact(slices.Sorted(maps.Values(t.places())))
	names := slices.Concat(places, t.chainIDs(), []string{LinkClient})
	for i, l := range s.Links {
		key := fmt.Sprintf("links.link[%d]", i+1)
		if len(l.Between) < 1 || len(l.Between) > 2 {
			return fmt.Errorf("%s.between has %d names, and must have one or two, such as [\"node-100\", \"gateway\"]", key, len(l.Between))
		}
		for _, name := range l.Between {
			switch first := slices.Index(names, name); {
			case first < 0:
				return fmt.Errorf("%s.between: the network has no %q; %s", key, name, service.Suggest(name, names))
			case slices.Contains(names[first+1:], name):
				return fmt.Errorf("%s.between: %q is also a chain's id; give that chain another", key, name)
			}
		}
		switch {
		case len(l.Between) == 2 && l.Between[0] == l.Between[1] && !slices.Contains(t.chainIDs(), l.Between[0]):
			return fmt.Errorf("%s.between: %s has no link to itself; name it once for all its links", key, l.Between[0])
		case l.RTT == nil && l.BandwidthMbit == nil:
			return fmt.Errorf("%s sets neither rtt nor bandwidth_mbit", key)
		}
		if err := validateShape(key, *cmp.Or(l.RTT, &s.RTT), *cmp.Or(l.BandwidthMbit, &s.BandwidthMbit)); err != nil {
			return err
		}
	}
	return nil
}

func validateShape(key string, rtt time.Duration, mbit float64) error {
	switch {
	case rtt < 0 || rtt > maxRTT:
		return fmt.Errorf("%s.rtt is %s, and must be from 0s to %s", key, rtt, maxRTT)
	case mbit != 0 && !(mbit >= minMbit && mbit <= maxMbit):
		return fmt.Errorf("%s.bandwidth_mbit is %v, and must be from %v to %d megabits a second, or 0 for no limit", key, mbit, minMbit, maxMbit)
	}
	return nil
}

// shape returns that of the link between two places.
func (s *LinksSpec) shape(a, b string) link.Shape {
	rtt, mbit, outside := s.RTT, s.BandwidthMbit, a == LinkClient || b == LinkClient
	if outside {
		rtt, mbit = 0, 0
	}
	for _, l := range s.Links {
		if (l.joins(a, b) || l.joins(b, a)) && (!outside || slices.Contains(l.Between, LinkClient)) {
			rtt, mbit = *cmp.Or(l.RTT, &rtt), *cmp.Or(l.BandwidthMbit, &mbit)
		}
	}
	return link.Shape{RTT: rtt, Bandwidth: int64(mbit * link.Mbit)}
}

func (l LinkSpec) joins(a, b string) bool {
	covers := func(name, place string) bool { return name == place || strings.HasPrefix(place, name+"/") }
	return covers(l.Between[0], a) && (len(l.Between) == 1 || covers(l.Between[1], b))
}
