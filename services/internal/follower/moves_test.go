package follower

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
)

func TestOnlyMovesThatReleaseSomethingAreAwaited(t *testing.T) {
	const mover = 200
	for name, c := range map[string]struct {
		watcher, log uint32
		copies       int
		awaited      bool
	}{
		"a copy of the watcher's own log":        {100, 100, 2, true},
		"the same where one copy is enough":      {100, 100, 1, false},
		"a third log, where two copies do":       {100, 300, 2, false},
		"a third log, where three are needed":    {100, 300, 3, true},
		"the mover's own log":                    {100, mover, 3, false},
		"a commit, which a node reads by itself": {100, envelope.CommitOriginator, 3, false},
		"a commit, for a gateway":                {0, envelope.CommitOriginator, 2, true},
		"a message, for a gateway":               {0, 100, 3, false},
	} {
		from := envelope.Cursor{envelope.CommitOriginator: 1, 100: 1, mover: 1, 300: 1}
		to := from.Clone()
		to[c.log]++
		require.Equal(t, c.awaited, awaits(c.watcher, mover, c.copies, from, to), name)
	}
}
