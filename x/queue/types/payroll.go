package types

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
)

type payrollKey struct{}

// WithPayroll marks a context in which relay fees go to those who earned or paid them.
// A freeze that stopped them would hand them, and any other coin of that payment, to the deposit.
func WithPayroll(ctx sdk.Context) sdk.Context { return ctx.WithValue(payrollKey{}, true) }

// IsPayroll reports whether WithPayroll has marked the context.
func IsPayroll(ctx context.Context) bool { return ctx.Value(payrollKey{}) != nil }
