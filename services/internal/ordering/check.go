package ordering

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/x/ordering/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// Check returns why no batch could be ordered at present, or nil.
func (s Submitter) Check(ctx context.Context) error {
	if err := s.Signer.Health(ctx); err != nil {
		return fmt.Errorf("the account %s cannot send commits: %w", s.Signer.Address(), err)
	}
	return CheckRunning(ctx, s.Signer.Client())
}

// CheckRunning fails while x/ordering is paused.
func CheckRunning(ctx context.Context, chain grpc.ClientConnInterface) error {
	paused, err := rolestypes.NewQueryClient(chain).Paused(ctx, &rolestypes.QueryPausedRequest{})
	if err != nil {
		return fmt.Errorf("cannot ask the chain what is paused: %w", err)
	}
	if slices.Contains(paused.Modules, types.ModuleName) {
		return errors.New("x/ordering is paused, so the chain takes no commit and no identity update")
	}
	return nil
}
