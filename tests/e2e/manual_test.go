package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/livenet"
)

func TestManualCommands(t *testing.T) {
	manual := livenet.NewManual(t)
	for _, page := range []struct {
		name string
		// shows is what its commands must print, beyond succeeding.
		shows []string
	}{
		{"endpoint", []string{"hello, bob", "attested", "executed"}},
		{"oip", []string{`"COMPLETED"`, "TRANSFER_STOPPED", "which is RESTRICTED (FROZEN)"}},
		{"token", []string{"sent      on hub-1", "invoice 7", "claimable on west-1", "has none any more", "Every token adds up."}},
	} {
		t.Run(page.name, func(t *testing.T) {
			output := manual.Run(t, "../../docs/"+page.name+".md")
			for _, text := range page.shows {
				require.Contains(t, output, text)
			}
		})
	}
}
