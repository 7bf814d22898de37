package dashboard

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/missive-zone/missive/internal/health"
)

// accusationLife is how long a node's safety report against an enabled one needs attention.
const accusationLife = 24 * time.Hour

// alert is one thing that needs somebody.
type alert struct {
	// Rule has the name of the alert rule in networks/deploy that says the same, if there is one.
	Rule   string      `json:"rule"`
	Tone   health.Tone `json:"tone"`
	Title  string      `json:"title"`
	Detail string      `json:"detail,omitempty"`
	Advice string      `json:"advice"`
	// Trace finds the packet, message or round concerned.
	Trace string `json:"trace,omitempty"`
}

func (a alert) String() string {
	return strings.TrimSuffix(a.Title+": "+a.Detail, ": ") + ". " + a.Advice
}

// judge holds every health rule of the page. It gives each row its verdict, and lists what needs somebody.
type judge struct {
	*state
	stalledAfter time.Duration
	// outage is set if a chain is away or halted, which explains much else.
	outage bool
}

func (s *state) judge(stalledAfter time.Duration) {
	s.Alerts = []alert{}
	j := &judge{state: s, stalledAfter: stalledAfter}
	// Causes come before their effects.
	for _, rules := range []func(){j.chains, j.services, j.connections, j.money, j.nodes, j.vitals, j.routes, j.rounds, j.payers, j.audit} {
		rules()
	}
	slices.SortStableFunc(s.Alerts, func(a, b alert) int { return trueFirst(a.Tone == health.Bad, b.Tone == health.Bad) })
	s.Problems = make([]string, len(s.Alerts))
	for i, a := range s.Alerts {
		s.Problems[i] = a.String()
	}
}

func (j *judge) raise(a alert) { j.Alerts = append(j.Alerts, a) }

func (j *judge) chains() {
	for i := range j.Chains {
		c := &j.Chains[i]
		c.Status = verdict{health.Good, "block " + digits(c.Height)}
		switch age := j.Time.Sub(c.BlockTime); {
		case errors.Is(c.head.err, errUnread):
			c.Status, j.outage = verdict{health.Warn, "not read yet"}, true
			j.raise(alert{Rule: "Unread", Tone: health.Warn, Title: c.ID + " has not been read yet", Advice: "Wait a moment."})
		case c.head.Stale:
			c.Status, j.outage = verdict{health.Bad, "not answering"}, true
			j.raise(alert{Rule: "MissiveDown", Tone: health.Bad, Title: c.ID + " does not answer", Detail: c.head.reason(), Advice: "Start that chain's node, or see its log."})
		case c.head.ReadAt.Sub(c.BlockTime) > j.stalledAfter:
			c.Status, j.outage = verdict{health.Bad, "no block for " + span(age)}, true
			j.raise(alert{Rule: "ChainStalled", Tone: health.Bad, Title: c.ID + " has made no block for " + span(age), Advice: health.AdviceNoBlock})
		default:
			j.validators(c)
			j.lists(c)
		}
		if c.books.alone && c.Validators > 1 && !c.Stale {
			c.Status.Tone = health.Bad
			j.raise(alert{Rule: "ChainNodeAlone", Tone: health.Bad, Title: "The node of " + c.ID + " has no peer", Advice: "Run `missived doctor` on its home."})
		}
		for _, module := range c.books.paused {
			j.raise(alert{Rule: "ModulePaused", Tone: health.Warn, Title: fmt.Sprintf("The module %s is paused on %s", module, c.ID), Detail: "it refuses new work",
				Advice: "Once the cause is gone, its role's holder runs `missived tx roles unpause`."})
		}
	}
}

func (j *judge) validators(c *chainState) {
	if len(c.Missing) > 0 {
		c.Status = verdict{health.Warn, fmt.Sprintf("%d of %d sign", c.Validators-len(c.Missing), c.Validators)}
		j.raise(alert{Rule: "ValidatorsMissing", Tone: health.Warn, Title: fmt.Sprintf("%s is missing %d of its %d validators", c.ID, len(c.Missing), c.Validators),
			Detail: fmt.Sprintf("%s signed none of the last %d blocks", strings.Join(c.Missing, ", "), missedBlocks),
			Advice: "Start each, or tell its operator. The chain stops once a third of the stake is away."})
	}
	if jailed := c.books.jailed; len(jailed) > 0 {
		c.Status.Tone = health.Warn
		j.raise(alert{Rule: "ValidatorJailed", Tone: health.Warn, Title: fmt.Sprintf("%s has jailed %s", c.ID, count(len(jailed), "validator")), Detail: strings.Join(jailed, ", "),
			Advice: "Its operator starts it, and runs `missived tx slashing unjail`."})
	}
}

// lists names what could not be read of a chain that answers.
func (j *judge) lists(c *chainState) {
	var reasons []string
	for _, name := range slices.Sorted(maps.Keys(c.Lists)) {
		if list := c.Lists[name]; list.Stale && !errors.Is(list.err, errUnread) || list.Stale && name == "books" {
			reasons = append(reasons, list.reason())
		}
	}
	if c.endless {
		reasons = append(reasons, "it has more credit rows, ledgers or OIP rounds than are read")
	}
	if len(reasons) > 0 {
		c.Status.Tone = health.Warn
		j.raise(alert{Rule: "Unread", Tone: health.Warn, Title: "Not all of " + c.ID + " can be read", Detail: reasons[0], Advice: "If this lasts, see the log of that chain's node."})
	}
}

func (j *judge) services() {
	var hindered []string
	for i := range j.Services {
		s := &j.Services[i]
		switch unready := errors.Is(s.reading.err, health.ErrNotReady); {
		case !s.reading.Stale:
			s.Status = verdict{health.Good, "ready"}
		case errors.Is(s.reading.err, errUnread):
			s.Status = verdict{health.Muted, "not read yet"}
		case unready && j.outage:
			s.Status, hindered = verdict{health.Warn, "not ready"}, append(hindered, s.Name)
		case unready:
			s.Status = verdict{health.Bad, "not ready"}
			j.raise(alert{Rule: "MissiveNotReady", Tone: health.Bad, Title: s.Name + " cannot do its job", Detail: s.Error, Advice: health.AdviceNotReady})
		default:
			s.Status = verdict{health.Bad, "not answering"}
			// A broadcast node that is gone has an alert of its own.
			if !slices.ContainsFunc(j.Nodes, func(n nodeState) bool { return n.Error != "" && s.Name == fmt.Sprint("node-", n.ID) }) {
				j.raise(alert{Rule: "MissiveDown", Tone: health.Bad, Title: s.Name + " does not answer", Detail: "nothing answers at " + s.address, Advice: "Start it, or see its log."})
			}
		}
	}
	if len(hindered) > 0 {
		j.raise(alert{Rule: "MissiveNotReady", Tone: health.Warn, Title: "Not ready while a chain is out", Detail: strings.Join(hindered, ", "), Advice: "Mend the chain first."})
	}
}

func (j *judge) money() {
	for _, c := range j.Chains {
		for _, row := range c.Credits {
			if row.Disputed != "0" {
				j.raise(alert{Rule: "TokensDisputed", Tone: health.Warn, Title: fmt.Sprintf("%s%s is disputed between %s and %s", row.Disputed, row.Denom, c.ID, row.Peer),
					Detail: "a shutdown refunded tokens that may have arrived", Advice: "Trace those transfers, and have the authority of " + c.ID + " run `missived tx credit resolve-dispute`."})
			}
		}
		for _, ledger := range c.books.breaches {
			j.raise(alert{Rule: "TokenPaused", Tone: health.Bad, Title: fmt.Sprintf("%s has stopped transfers of %s", c.ID, ledger.Denom), Detail: ledger.Breach,
				Advice: "Run `missived audit`. Once the books agree, the authority runs `missived tx credit resume`."})
		}
	}
}

func (j *judge) nodes() {
	for i := range j.Nodes {
		n := &j.Nodes[i]
		name := fmt.Sprintf("Broadcast node %d of %s", n.ID, n.Chain)
		switch n.Status = (verdict{health.Good, "answering"}); {
		case !n.Enabled:
			n.Status = verdict{health.Muted, "disabled"}
		case n.Error != "":
			n.Status = verdict{health.Bad, "not answering"}
			j.raise(alert{Rule: "MissiveDown", Tone: health.Bad, Title: name + " does not answer", Detail: n.Error, Advice: health.AdviceNodeAway})
		case n.Lag > health.FarBehind:
			n.Status = verdict{health.Warn, "far behind"}
			j.raise(alert{Rule: "NodeFarBehind", Tone: health.Warn, Title: name + " lacks " + count(n.Lag, "envelope"), Advice: "See its links to its peers, and its disk."})
		}
		if n.Enabled && j.Time.Sub(n.accused) < accusationLife {
			if n.Status.Tone == health.Good {
				n.Status = verdict{health.Warn, "accused"}
			}
			j.raise(alert{Rule: "NodeAccused", Tone: health.Warn, Title: name + " is accused of signing something wrong",
				Detail: "another node reported it " + span(j.Time.Sub(n.accused)) + " ago", Advice: "Run `missived council`, which checks the evidence."})
		}
	}
	for _, c := range j.Chains {
		own := slices.DeleteFunc(slices.Clone(j.Nodes), func(n nodeState) bool { return n.Chain != c.ID })
		if len(own) > 0 && !slices.ContainsFunc(own, func(n nodeState) bool { return n.Enabled }) {
			j.raise(alert{Rule: "NoNodeEnabled", Tone: health.Bad, Title: "Every broadcast node of " + c.ID + " is disabled", Advice: "Have the authority send `missived tx registry add-node` or `enable-node`."})
		}
	}
}

func (j *judge) payers() {
	for i := range j.Payers {
		switch p := &j.Payers[i]; {
		case !p.Charging:
			p.Status = verdict{health.Muted, "messages are free"}
		case !p.low:
			p.Status = verdict{health.Good, "funded"}
		case p.Service == "":
			// Anybody can make a small deposit.
			p.Status = verdict{health.Noted, "low"}
		default:
			p.Status = verdict{health.Warn, "low"}
			j.raise(alert{Rule: "DepositLow", Tone: health.Warn, Title: "The deposit of " + p.Service + " is low",
				Detail: fmt.Sprintf("%s pays for under %s", p.Available, count(health.LowMessages, "message")), Advice: "Run `missived tx payer deposit " + p.Payer + " AMOUNT`."})
		}
	}
}

func (j *judge) audit() {
	if j.Audit == nil {
		return
	}
	var unknown []string
	wrong := 0
	for _, f := range j.Audit.Findings {
		if f.Unknown {
			unknown = append(unknown, f.Where()+": "+f.Text)
			continue
		}
		wrong++
		j.raise(alert{Rule: "BooksWrong", Tone: health.Bad, Title: "The audit finds a fault in the books of " + f.Where(), Detail: f.Text,
			Advice: "Run `missived audit`. If it agrees, have the token's module paused."})
	}
	switch {
	case wrong > 0:
		j.Audit.Status = verdict{health.Bad, count(wrong, "fault") + " in the books"}
	case len(unknown) > 0:
		j.Audit.Status = verdict{health.Warn, "Not everything could be checked"}
	default:
		j.Audit.Status = verdict{health.Good, "Every token adds up"}
	}
	if len(unknown) > 0 && !j.outage {
		j.raise(alert{Rule: "BooksUnknown", Tone: health.Warn, Title: "The audit could not check everything", Detail: unknown[0],
			Advice: "If this lasts, add the chain that it names to the dashboard's file, or see that node's log."})
	}
}

// span gives the two largest units of a duration, as the page does.
func span(d time.Duration) string {
	seconds := max(0, int64(d/time.Second))
	switch {
	case seconds >= 86400:
		return fmt.Sprintf("%d d %d h", seconds/86400, seconds/3600%24)
	case seconds >= 3600:
		return fmt.Sprintf("%d h %d min", seconds/3600, seconds/60%60)
	case seconds >= 60:
		return fmt.Sprintf("%d min %d s", seconds/60, seconds%60)
	}
	return fmt.Sprintf("%d s", seconds)
}

// digits groups a number that is not negative in threes.
func digits[N int | int64 | uint64](n N) string {
	text := fmt.Sprint(n)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

func count[N int | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return digits(n) + " " + noun
}
