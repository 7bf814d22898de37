// Package events emits a module's events.
package events

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
)

// Emit adds an event whose attributes are given as key, value, key, value.
func Emit(ctx context.Context, kind string, attributes ...string) {
	event := sdk.NewEvent(kind)
	for i := 0; i < len(attributes); i += 2 {
		event = event.AppendAttributes(sdk.NewAttribute(attributes[i], attributes[i+1]))
	}
	sdk.UnwrapSDKContext(ctx).EventManager().EmitEvent(event)
}

// EmitTyped adds an event that has a schema.
func EmitTyped(ctx context.Context, event proto.Message) error {
	return sdk.UnwrapSDKContext(ctx).EventManager().EmitTypedEvent(event)
}
