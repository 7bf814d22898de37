package chain

import "time"

// Hurry shortens the periods after which a new client leaves a node or calls it stale.
func (c *Client) Hurry() {
	n := &c.nodes
	n.probe, n.probeSilence, n.passed, n.settle, n.halt = 20*time.Millisecond, time.Second, 200*time.Millisecond, 200*time.Millisecond, 300*time.Millisecond
}

// SetSilence sets how long a call of a new client may make no progress.
func (c *Client) SetSilence(d time.Duration) { c.nodes.silence = d }

// InUse names the node in use.
func (c *Client) InUse() string { return c.host() }

// OffersBySocket reports whether transactions now go over the WebSocket.
func (c *Client) OffersBySocket() bool {
	r := c.route()
	return r.far && r.socket != nil
}
