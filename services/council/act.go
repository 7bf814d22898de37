package council

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/misbehavior"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// Equivocated reports whether the council holds two envelopes that the node signed under one sequence id.
func (v *Verdict) Equivocated() bool { return v.equivocation != nil }

// Disable submits the node's equivocation to the registry, which checks it again and disables the node.
func (v *Verdict) Disable(ctx context.Context, signer *chain.Signer) error {
	if !v.Equivocated() {
		return fmt.Errorf("there is no proof that node %d equivocated", v.NodeID)
	}
	if size := v.equivocation.SizeVT(); size > misbehavior.MaxSubmittableBytes {
		return fmt.Errorf("the proof against node %d has %d bytes, too many for a transaction: governance or the registry role must disable it", v.NodeID, size)
	}
	evidence := v.equivocation.GetSafety().GetEnvelopes()
	first, firstErr := evidence[0].MarshalVT()
	second, secondErr := evidence[1].MarshalVT()
	if err := errors.Join(firstErr, secondErr); err != nil {
		return err
	}
	if _, err := signer.Send(ctx, &registrytypes.MsgSubmitEquivocation{Reporter: signer.Address(), First: first, Second: second}); err != nil {
		return fmt.Errorf("submit the evidence against node %d: %w", v.NodeID, err)
	}
	v.Enabled = false
	return nil
}

// Print writes verdicts for people.
func Print(w io.Writer, verdicts []*Verdict) {
	if len(verdicts) == 0 {
		fmt.Fprintln(w, "The chain's registry has no node.")
	}
	for _, v := range verdicts {
		state := "enabled"
		if !v.Enabled {
			state = "disabled"
		}
		fmt.Fprintf(w, "node %d (%s): %s\n", v.NodeID, state, v.Verdict)
		for _, f := range v.Proven {
			fmt.Fprintf(w, "  proven   %s: %s\n", f.Kind, f.Detail)
		}
		for _, f := range v.Shared {
			fmt.Fprintf(w, "  shared   %s: %s\n", f.Kind, f.Detail)
		}
		for _, h := range v.Hearsay {
			fmt.Fprintf(w, "  hearsay  %s: %d from nodes %v, %d from clients\n", h.Kind, h.NodeReports, h.Witnesses, h.ClientReports)
		}
		if v.Discarded > 0 {
			fmt.Fprintf(w, "  as host  %d of its %d reports are forged, malformed or unfounded\n", v.Discarded, v.Hosted)
		}
		if v.Unread != "" {
			fmt.Fprintf(w, "  as host  not all of its reports could be read: %.200q\n", v.Unread)
		}
	}
}
