package messaging

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
)

func entry(originator uint32, sequenceID uint64, timeNS int64, dependsOn envelope.Cursor) *envelope.Originator {
	return &envelope.Originator{
		Header: envelope.Header{NodeID: originator, SequenceID: sequenceID, TimeNS: timeNS},
		Payer:  envelope.Payer{Client: envelope.Client{DependsOn: dependsOn}},
	}
}

func positions(envelopes []*envelope.Originator) string {
	var all []string
	for _, o := range envelopes {
		all = append(all, fmt.Sprintf("%d:%d", o.NodeID, o.SequenceID))
	}
	return strings.Join(all, " ")
}

func TestSortByTimeKeepsEpochsTogether(t *testing.T) {
	envelopes := []*envelope.Originator{
		entry(100, 2, 5, envelope.Cursor{0: 1}),
		entry(0, 1, 10, nil),
		entry(100, 1, 30, nil),
		entry(200, 1, 20, nil),
	}
	SortByTime(envelopes)
	require.Equal(t, "200:1 100:1 0:1 100:2", positions(envelopes))
}

func TestSortCausallyOverrulesClocks(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		// Each sender has read all that came before, and every clock is wrong.
		var conversation []*envelope.Originator
		seen := envelope.Cursor{}
		for range 30 {
			originator := 100 * random.Uint32N(4)
			o := entry(originator, seen[originator]+1+random.Uint64N(3), random.Int64(), seen.Clone())
			conversation, seen[originator] = append(conversation, o), o.SequenceID
		}
		shuffled := slices.Clone(conversation)
		random.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
		require.Empty(t, SortCausally(nil, shuffled))
		require.Equal(t, positions(conversation), positions(shuffled))
	}
}

func TestSortCausallyNamesWhatIsMissing(t *testing.T) {
	envelopes := []*envelope.Originator{
		entry(200, 1, 1, envelope.Cursor{100: 1}),
		entry(100, 1, 2, envelope.Cursor{300: 6}),
		entry(400, 1, 3, envelope.Cursor{300: 5}),
	}
	require.Equal(t, envelope.Cursor{300: 6}, SortCausally(envelope.Cursor{300: 5}, envelopes))
	require.Equal(t, "400:1 100:1 200:1", positions(envelopes))

	cycle := []*envelope.Originator{entry(100, 1, 2, envelope.Cursor{200: 1}), entry(200, 1, 1, envelope.Cursor{100: 1})}
	require.Equal(t, envelope.Cursor{100: 1}, SortCausally(nil, cycle))
	require.Equal(t, "200:1 100:1", positions(cycle))
}
