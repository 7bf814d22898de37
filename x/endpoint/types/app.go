package types

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

// App is a module that receives packets. An address with no registered App is
// a plain account, which accepts its peers and keeps what arrives in an inbox.
type App interface {
	// AllowPath says whether packets may be verified on a path. It is asked
	// until the path's first nonce is closed, and must not write.
	AllowPath(ctx context.Context, path packet.Path) (bool, error)
	// Receive handles a packet, whose nonce is already closed. An error, a
	// panic or running out of gas undoes the delivery, which can be tried again.
	Receive(ctx context.Context, received Received) error
}

// Resolver finds apps that exist in a module's state, such as one for each token.
type Resolver interface {
	// ResolveApp returns the app at an address, or nil if the module has none
	// there. It must not write. Claim only addresses that no key can sign for.
	ResolveApp(ctx context.Context, address packet.Address) (App, error)
}

// Composer is an App that also takes composed messages.
type Composer interface {
	App
	// Compose handles a composed message, failing as Receive does. Anyone can
	// leave one, so it must check From.
	Compose(ctx context.Context, composed Composed) error
}

// Handover is what the deliverer adds to a message. Anyone may deliver and none
// of this is verified, so an app that needs value must say so in the message and check.
type Handover struct {
	Executor sdk.AccAddress
	// Value is already in the app's account.
	Value     sdk.Coins
	ExtraData []byte
}

// Received is a verified packet on its way into an app.
type Received struct {
	Packet packet.Packet
	Handover
}

// ComposeID identifies a composed message.
type ComposeID struct {
	From, To packet.Address
	GUID     packet.Hash
	Index    uint16
}

// Composed is a composed message on its way into its target.
type Composed struct {
	ComposeID
	Message []byte
	Handover
}

// SendRequest is a message that an app sends.
type SendRequest struct {
	Sender packet.Address
	DstEID uint32
	// Receiver may be zero, for the sender's peer.
	Receiver packet.Address
	Message  []byte
	Options  []byte
	// Payer pays the fee. If it is empty the sender does.
	Payer sdk.AccAddress
	// MaxFee must cover the fee. Only the fee is taken.
	MaxFee sdk.Coins
}

// Receipt identifies a packet that was sent.
type Receipt struct {
	Header packet.Header
	Fee    sdk.Coins
}
