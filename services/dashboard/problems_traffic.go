package dashboard

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/missive-zone/missive/internal/health"
)

func (j *judge) connections() {
	ended := map[[2]string]bool{}
	for i := range j.Chains {
		c := &j.Chains[i]
		for k := range c.Connections {
			conn := &c.Connections[k]
			conn.Status = verdict{health.Good, conn.State}
			if conn.Standby && conn.State == stateOpen {
				conn.Status = verdict{health.Muted, "standby"}
			}
			j.client(c, conn)
			j.queue(c, conn)
			// A connection that was closed for good is no fault once its peer is not watched, or is reached another way.
			if conn.State == stateClosed && (conn.bypassed || j.chain(conn.Peer) == nil) {
				conn.Status.Tone = health.Muted
			} else if conn.State != stateOpen {
				j.ended(c, conn, ended)
			}
		}
	}
}

func (j *judge) ended(c *chainState, conn *connection, told map[[2]string]bool) {
	if conn.Status.Tone != health.Bad {
		conn.Status.Tone = health.Warn
	}
	pair := [2]string{min(c.Name, conn.Peer), max(c.Name, conn.Peer)}
	if !told[pair] {
		told[pair] = true
		j.raise(alert{Rule: "ConnectionClosed", Tone: health.Warn, Title: fmt.Sprintf("The connection of %s to %s is %s", c.ID, conn.Peer, conn.State), Detail: "sends over it are refused",
			Advice: "A relayer drains it. Then `missived relayer connect` opens it again."})
	}
}

func (j *judge) client(c *chainState, conn *connection) {
	if conn.State == stateClosed {
		conn.Client = verdict{health.Muted, "not in use"}
		return
	}
	if i := slices.IndexFunc(j.Chains, func(other chainState) bool { return other.ID == conn.follows }); i >= 0 {
		conn.Unsafe = health.Overlong(conn.TrustingPeriod, conn.follows, j.Chains[i].Unbonding)
	}
	client := health.Client{Status: conn.ClientStatus, Left: max(0, conn.ExpiresAt.Sub(j.Time)), Unsafe: conn.Unsafe}
	conn.Client = verdict{health.Good, "expires in " + span(client.Left)}
	fault := client.Fault()
	if fault == "" {
		return
	}
	a := alert{Rule: "ClientNotActive", Tone: health.Bad, Title: fmt.Sprintf("The client of %s on %s %s", conn.Peer, c.ID, fault), Advice: client.Advice()}
	switch {
	case client.Renewable():
		a.Rule, a.Tone = "ClientExpiresSoon", health.Warn
	case conn.ClientStatus == "active":
		a.Rule, conn.Client.Text = "ClientTrustsTooLong", "trusted beyond unbonding"
	default:
		a.Detail, conn.Client.Text = "nothing from "+conn.Peer+" can be proven there", conn.ClientStatus
	}
	conn.Client.Tone = a.Tone
	j.raise(a)
}

// age says how long something has waited.
func (j *judge) age(w *waiting) string {
	if w.AtLeast {
		return "over " + span(j.Time.Sub(w.Since))
	}
	return span(j.Time.Sub(w.Since))
}

// queue follows the relayer's own rule: a long queue that moves is no fault.
func (j *judge) queue(c *chainState, conn *connection) {
	if conn.Oldest == nil {
		return
	}
	still := min(c.ReadAt.Sub(conn.Oldest.Since), c.ReadAt.Sub(conn.moved))
	// Anybody can set a deadline that no relayer could meet, so one counts only in a queue that is slow.
	if still <= j.stalledAfter && (conn.Late == 0 || c.ReadAt.Sub(conn.Oldest.Since) <= j.stalledAfter) {
		return
	}
	a := alert{
		Rule: "QueueStalled", Tone: health.Bad, Trace: conn.Oldest.ID, Advice: j.remedy(c, conn),
		Title:  fmt.Sprintf("The queue %s → %s is stuck with %s", c.ID, conn.Peer, count(conn.OutLength, "packet")),
		Detail: "the oldest has waited " + j.age(conn.Oldest),
	}
	text := "stuck"
	if still <= j.stalledAfter {
		a.Rule, a.Tone, text = "DeadlinePassed", health.Warn, "late"
		a.Title = fmt.Sprintf("The queue %s → %s is late with %s", c.ID, conn.Peer, count(conn.OutLength, "packet"))
	}
	if conn.Late > 0 {
		a.Detail += fmt.Sprintf(", and the deadline of %s has passed", digits(conn.Late))
	}
	if conn.State != stateOpen {
		text = conn.State + ", " + text
	}
	conn.Status = verdict{a.Tone, text}
	j.raise(a)
}

// remedy names the likeliest reason why a queue stands still.
func (j *judge) remedy(c *chainState, conn *connection) string {
	peer, frozen := j.chain(conn.Peer), conn.ClientStatus != "active"
	for _, end := range []*chainState{c, peer} {
		if end != nil && end.Status.Tone == health.Bad {
			return "Bring " + end.ID + " back first. The relayer then carries on."
		}
	}
	if peer != nil {
		frozen = frozen || slices.ContainsFunc(peer.Connections, func(back connection) bool { return back.Peer == c.Name && back.ClientStatus != "active" })
	}
	if frozen {
		return "Replace the client first. The relayer then carries on."
	}
	return "Start a relayer for these two chains. If one runs, see its log and its funds."
}

func (j *judge) routes() {
	// One worker that is away holds up every path between two chains.
	late := map[[2]string][]*route{}
	var pairs [][2]string
	for i := range j.Routes {
		switch r := &j.Routes[i]; {
		case r.Waiting == nil:
			r.Status = verdict{health.Muted, "unknown: " + r.To + " cannot be asked"}
		case r.Oldest == nil:
			r.Status = verdict{health.Good, "none waits"}
		case !r.due:
			r.Status = verdict{health.Noted, strings.TrimSpace("waits " + r.WaitsFor)}
		case j.routeAge(r) <= j.stalledAfter:
			r.Status = verdict{health.Good, "waits " + r.WaitsFor}
		default:
			pair := [2]string{r.Chain, r.To}
			if late[pair] == nil {
				pairs = append(pairs, pair)
			}
			r.Status, late[pair] = verdict{health.Warn, "waits " + r.WaitsFor}, append(late[pair], r)
		}
	}
	for _, pair := range pairs {
		oldest, total := slices.MinFunc(late[pair], func(a, b *route) int { return a.Oldest.Since.Compare(b.Oldest.Since) }), uint64(0)
		for _, r := range late[pair] {
			total += *r.Waiting
		}
		j.raise(alert{Rule: "MessagesStalled", Tone: health.Warn, Trace: oldest.Oldest.ID, Title: fmt.Sprintf("The endpoint %s → %s is behind by %s", pair[0], pair[1], count(total, "message")),
			Detail: fmt.Sprintf("the oldest has waited %s %s", j.age(oldest.Oldest), oldest.WaitsFor), Advice: "Start that executor or verifier. If it runs, see its log and its funds."})
	}
}

// routeAge is how long a path's oldest message had waited when it was last read.
func (j *judge) routeAge(r *route) time.Duration {
	i := slices.IndexFunc(j.Chains, func(c chainState) bool { return c.ID == r.Chain })
	return j.Chains[i].Lists["routes"].ReadAt.Sub(r.Oldest.Since)
}

func (j *judge) rounds() {
	for i := range j.Rounds {
		if r := &j.Rounds[i]; r.overdue {
			r.Status.Tone = health.Warn
			j.raise(alert{Rule: "RoundOverdue", Tone: health.Warn, Trace: r.ID, Title: fmt.Sprintf("The round to %s %s is overdue on %s", r.Action, r.Asset, r.Chain), Detail: r.Summary,
				Advice: "Mend the way to that chain. If it is gone for good, the authority runs `missived tx oip resolve-round`."})
		}
	}
}
