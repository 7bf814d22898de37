package types

import "context"

// RolesKeeper says who holds the module's role, and whether it is paused.
type RolesKeeper interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}
