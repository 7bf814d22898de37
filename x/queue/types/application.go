package types

import (
	"fmt"

	sdk "github.com/cosmos/cosmos-sdk/types"
)

// Outgoing is what an application says about packets that it sends.
type Outgoing struct {
	// Destination is any chain with a connection or a route.
	Destination string
	// Type is the name under which the application is registered.
	Type string
	// TimeoutHeight is the destination's first height that refuses the packet, or zero.
	TimeoutHeight uint64
	// TimeoutTimestamp is the time, in Unix nanoseconds, from which every hop refuses it, or zero.
	TimeoutTimestamp uint64
	// Payer is the account that pays the connection's relay fee, if it has one.
	// Packets without a payer carry no fee on their first hop.
	Payer string
}

// Delivery is a proven packet that has arrived.
type Delivery struct {
	Packet Packet
	// From is the connected chain that handed it over. Packet.Source routes back through it.
	From string
	// Next is the chain that it goes to next. It is empty at the destination.
	Next string
}

// Outcome is the final result of a packet that left this chain.
type Outcome struct {
	// ID is the packet's place in this chain's out queue, as Send returned it.
	ID     PacketID
	Packet Packet
	// Result has StatusOK or StatusError.
	Result Result
	// Disputed is set when this chain gave the packet up in a hard shutdown, so
	// it may have been executed after all. Chains further back see ErrShutdown.
	Disputed bool
}

// Application handles one packet type. Each call runs in a cached context under
// the per-packet gas limit. An error, a panic or passing the limit discards its
// state and events. An application may send packets from any call.
type Application interface {
	// OnPacket executes a packet at its destination. An error's registered code
	// becomes the result.
	OnPacket(ctx sdk.Context, delivery Delivery) error
	// OnResult is called exactly once for each packet that the application sent.
	// The packet is settled even if it fails, so it should not.
	OnResult(ctx sdk.Context, outcome Outcome) error
}

// VouchingApplication also checks packets that pass through this chain. The
// packets of any other application are relayed blind.
type VouchingApplication interface {
	Application
	// OnForward takes this chain's step for a packet. An error refuses it.
	OnForward(ctx sdk.Context, delivery Delivery) error
	// OnForwardResult completes or undoes that step, exactly once. The packet
	// came from the last hop of its path.
	OnForwardResult(ctx sdk.Context, outcome Outcome) error
}

// BatchApplication handles consecutive packets or results in one call, with the
// same effect as single calls in order, forwarded ones included. If a call
// fails, its state is discarded and the queue makes the single calls instead.
type BatchApplication interface {
	Application
	// OnPackets returns one entry for each delivery: nil, or why it was refused.
	// A refused delivery must leave no effect.
	OnPackets(ctx sdk.Context, deliveries []Delivery) (refusals []error, err error)
	// OnResults handles every outcome.
	OnResults(ctx sdk.Context, outcomes []Outcome) error
}

// DependentApplication may refuse a packet only because it has yet to learn the
// result of one that it sent. Such a refusal would be the choice of a relayer
// who held back a receipt, so the queue makes the packet wait for it.
type DependentApplication interface {
	Application
	// Curable reports whether a result could turn the refusal into an acceptance.
	Curable(refusal error) bool
	// Subject names what packet data is about. Only a result on the same subject cures a refusal.
	Subject(data []byte) string
	// OnTrust reports whether the packets on a subject that this chain has just
	// taken from a neighbour rest on trust alone. A chain further on may then
	// refuse them, unless the results that it waits for go ahead.
	OnTrust(ctx sdk.Context, from, subject string) (bool, error)
}

// RenamingApplication has packets that name a token, to which a connection's
// aliases apply. Its other methods see only this chain's names.
type RenamingApplication interface {
	Application
	// Rename returns the data with its token renamed, or an error if it is malformed or rename fails.
	Rename(data []byte, rename func(string) (string, error)) ([]byte, error)
}

// Router finds the application for a packet type. Fill it while wiring the app.
type Router struct {
	applications map[string]Application
}

// NewRouter returns an empty router.
func NewRouter() *Router { return &Router{applications: map[string]Application{}} }

// Register adds an application. It panics on an invalid or repeated type.
func (r *Router) Register(packetType string, application Application) {
	if err := ValidateType(packetType); err != nil {
		panic(err)
	}
	if application == nil || r.applications[packetType] != nil {
		panic(fmt.Sprintf("packet type %q needs exactly one application", packetType))
	}
	r.applications[packetType] = application
}

// Application returns the application for a type, or nil.
func (r *Router) Application(packetType string) Application { return r.applications[packetType] }
