package follower

import (
	"slices"
	"time"

	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// Quorum says who acknowledges: an envelope is safe once Copies of Nodes hold it.
type Quorum struct {
	// Nodes are the enabled ones, in order of id.
	Nodes  []uint32 `json:"nodes"`
	Copies int      `json:"copies"`

	// ended is when another quorum took this one's place.
	ended time.Time
}

func newQuorum(members []Member, setting uint32) (q Quorum) {
	for _, m := range members {
		if m.Enabled {
			q.Nodes = append(q.Nodes, m.ID)
		}
	}
	q.Copies = registrytypes.CopiesInForce(setting, len(q.Nodes))
	return q
}

func (q Quorum) equal(other Quorum) bool {
	return q.Copies == other.Copies && slices.Equal(q.Nodes, other.Nodes)
}

func (q Quorum) has(id uint32) bool { return slices.Contains(q.Nodes, id) }

// Witnesses is how many nodes include a holder of every safe envelope.
func (q Quorum) Witnesses() int { return len(q.Nodes) - q.Copies + 1 }

// witnessedBy reports whether the nodes that have answered include such a
// holder, or are all that is left of the quorum in the present one.
func (q Quorum) witnessedBy(answered []uint32, present Quorum) bool {
	count, silent := 0, 0
	for _, id := range q.Nodes {
		if slices.Contains(answered, id) {
			count++
		} else if present.has(id) {
			silent++
		}
	}
	return count >= q.Witnesses() || silent == 0
}
