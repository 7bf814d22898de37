// Package health holds the rules by which the dashboard, `missived doctor` and
// the alert rules in networks/deploy call something wrong.
package health

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"cosmossdk.io/math"
)

const (
	// StalledAfter is how long a chain may make no block, and a queue may stand still.
	StalledAfter = 30 * time.Second
	// ExpiresSoon is the least time that a light client should have left.
	ExpiresSoon = 24 * time.Hour
	// FarBehind is how many envelopes a broadcast node may lack.
	FarBehind = 1000
	// LowMessages is how many messages a gateway's deposit should pay for.
	LowMessages = 10_000
)

// What to do about the faults that both the dashboard and the doctor find.
const (
	AdviceNoBlock  = "See the node's peers and its log. A chain needs over two thirds of its validators."
	AdviceNodeAway = "Have its operator start it and open its port, or correct its URL with `missived tx registry set-url`."
	AdviceNotReady = "Do what that says, or see its log."
)

// Tone is how much attention something needs.
type Tone string

// The values of Tone. Muted is for what is unknown, idle or yet to come, and Noted for what somebody has ordered.
const (
	Good  Tone = "good"
	Warn  Tone = "warn"
	Bad   Tone = "bad"
	Muted Tone = "muted"
	Noted Tone = "noted"
)

// LowDeposit reports a payer's balance that is too small at a price for each message. Both are in fee units.
func LowDeposit(available math.Int, price uint64) bool {
	return available.LTE(math.NewIntFromUint64(price).MulRaw(LowMessages))
}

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

// Advice says what to do about a client that has a Fault.
func (c Client) Advice() string {
	if c.Renewable() {
		return "Run a relayer between the two, which renews it."
	}
	return "Run `missived relayer connect`, and have the authority send the replace-client command that it prints."
}

// Renewable reports a client that needs no more than a new header.
func (c Client) Renewable() bool { return strings.EqualFold(c.Status, "active") && c.Unsafe == "" }

// Overlong says why a client is unsafe if it trusts a header for as long as the
// chain that it follows keeps stake bonded. An unbonding period of 0 is unknown.
func Overlong(trusting time.Duration, chainID string, unbonding time.Duration) string {
	if unbonding <= 0 || trusting < unbonding {
		return ""
	}
	return fmt.Sprintf("its trusting period of %s is not below the unbonding period of %s, %s", trusting, chainID, unbonding)
}

// ErrNotReady marks the answer of a service that runs, and cannot do its job.
var ErrNotReady = errors.New("not ready")

// Probe asks a service whether it is ready, given the URL of its admin_listen.
func Probe(ctx context.Context, adminURL string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(adminURL, "/")+"/readyz", nil)
	if err != nil {
		return err
	}
	// A transport follows no redirect, and this one uses no proxy.
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	reason, _ := io.ReadAll(io.LimitReader(response.Body, 2<<10)) // What has come will do.
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%w: %s", ErrNotReady, strings.Join(strings.Fields(strings.ToValidUTF8(string(reason), "")), " "))
	}
	return nil
}
