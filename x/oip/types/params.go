package types

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/missive-zone/missive/pkg/oip"
)

// DefaultParams returns the parameters of a new chain.
func DefaultParams() Params {
	const hour, day = 3600, 24 * 3600
	return Params{
		MinThreshold:             2,
		MinVotingPeriodSeconds:   day,
		MinExecutionDelaySeconds: hour,
		QuorumBasisPoints:        3340,
		AppealPeriodSeconds:      30 * day,
		MaxLockSeconds:           day,
		MaxRetries:               10,
	}
}

// DefaultRetention is what a RetentionSeconds of zero stands for.
const DefaultRetention = 90 * 24 * time.Hour

// Retention returns how long finished records are kept.
func (p Params) Retention() time.Duration {
	if p.RetentionSeconds == 0 {
		return DefaultRetention
	}
	return Seconds(p.RetentionSeconds)
}

// AllBasisPoints is the whole, in the unit of QuorumBasisPoints.
const AllBasisPoints = 10_000

type parameter struct {
	value       *int64
	least, most int64
}

// byName returns the parameters under the names that a proposal uses.
func (p *Params) byName() map[string]parameter {
	return map[string]parameter{
		"minThreshold":             {&p.MinThreshold, 1, oip.MaxSigners},
		"minVotingPeriodSeconds":   {&p.MinVotingPeriodSeconds, 1, oip.MaxPeriodSeconds},
		"minExecutionDelaySeconds": {&p.MinExecutionDelaySeconds, 0, oip.MaxPeriodSeconds},
		"quorumBasisPoints":        {&p.QuorumBasisPoints, 1, AllBasisPoints},
		"appealPeriodSeconds":      {&p.AppealPeriodSeconds, 0, oip.MaxPeriodSeconds},
		"maxLockSeconds":           {&p.MaxLockSeconds, 1, oip.MaxPeriodSeconds},
		"maxRetries":               {&p.MaxRetries, 0, 1000},
		"retentionSeconds":         {&p.RetentionSeconds, 0, oip.MaxPeriodSeconds},
	}
}

// Validate checks that every parameter is in range.
func (p Params) Validate() error {
	all := p.byName()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if each := all[name]; *each.value < each.least || *each.value > each.most {
			return oip.ErrInvalidPayloadFormat.Errorf("parameters."+name, "must be from %d to %d, got %d", each.least, each.most, *each.value)
		}
	}
	return nil
}

// With returns the parameters with the named ones changed.
func (p Params) With(changes oip.Object) (Params, error) {
	all := p.byName()
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		target, known := all[name]
		if !known {
			return p, oip.ErrInvalidPayloadFormat.Errorf("parameters", "%.64q is not one of %s", name, strings.Join(slices.Sorted(maps.Keys(all)), ", "))
		}
		number, _ := changes[name].(json.Number)
		var err error
		if *target.value, err = number.Int64(); err != nil {
			return p, oip.ErrInvalidPayloadFormat.Errorf("parameters."+name, "must be a whole number")
		}
	}
	return p, p.Validate()
}
