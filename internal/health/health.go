// Package health holds the rules by which the dashboard, `missived doctor` and
// the alert rules in networks/deploy call something wrong.
package health

import (
	"fmt"
	"strings"
	"time"
)

const (
	// StalledAfter is how long a chain may make no block, and a queue may stand still.
	StalledAfter = 30 * time.Second
	// ExpiresSoon is the least time that a light client should have left.
	ExpiresSoon = 24 * time.Hour
	// FarBehind is how many envelopes a broadcast node may lack.
	FarBehind = 1000
)

// Client is one chain's light client of another.
type Client struct {
	// Status is active, frozen or expired.
	Status string
	// Left is the time until it expires.
	Left time.Duration
	// Unsafe is what Overlong returned.
	Unsafe string
}

// Fault ends a sentence that begins "the client of A on B", or is empty for a sound client.
func (c Client) Fault() string {
	switch {
	case !strings.EqualFold(c.Status, "active"):
		return "is " + strings.ToLower(c.Status)
	case c.Unsafe != "":
		return "is unsafe: " + c.Unsafe
	case c.Left < ExpiresSoon:
		return "expires in " + c.Left.Round(time.Second).String()
	}
	return ""
}

// Overlong says why a client is unsafe if it trusts a header for as long as the
// chain that it follows keeps stake bonded. An unbonding period of 0 is unknown.
func Overlong(trusting time.Duration, chainID string, unbonding time.Duration) string {
	if unbonding <= 0 || trusting < unbonding {
		return ""
	}
	return fmt.Sprintf("its trusting period of %s is not below the unbonding period of %s, %s", trusting, chainID, unbonding)
}
