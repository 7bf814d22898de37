package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	grpctypes "github.com/cosmos/cosmos-sdk/types/grpc"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

var _ grpc.ClientConnInterface = (*Client)(nil)

// AtHeight makes the queries run with ctx read the state that block height left.
func AtHeight(ctx context.Context, height int64) context.Context {
	md, _ := metadata.FromOutgoingContext(ctx)
	md = md.Copy()
	md.Set(grpctypes.GRPCBlockHeightHeader, strconv.FormatInt(height, 10))
	return metadata.NewOutgoingContext(ctx, md)
}

// HeightOf returns the height at which a query ran, from the header that grpc.Header captured.
func HeightOf(header metadata.MD) int64 {
	values := header.Get(grpctypes.GRPCBlockHeightHeader)
	if len(values) == 0 {
		return 0
	}
	height, _ := strconv.ParseInt(values[0], 10, 64) // a malformed height reads as none
	return height
}

// Invoke runs a query for a generated client. Errors carry a gRPC status; one from
// an unreachable node also matches ErrUnreachable, and one for a pruned height ErrPruned.
func (c *Client) Invoke(ctx context.Context, method string, req, reply any, opts ...grpc.CallOption) error {
	if len(c.nodes.grpc.list) == 0 {
		return c.invokeOverRPC(ctx, method, req, reply, opts)
	}
	if err := cmp.Or(c.settle(ctx, &c.nodes.rpc), c.settle(ctx, &c.nodes.grpc)); err != nil {
		return awayStatus(err)
	}
	var lacks error
	for _, e := range c.nodes.grpcOrder() {
		switch refusal, failure := c.invokeAt(ctx, e, method, req, reply, opts...); {
		case failure != nil && ctx.Err() != nil:
			return awayStatus(failure)
		case failure != nil:
		case refusal == nil || !lacking.MatchString(refusal.Error()):
			return refusal
		case lacks == nil:
			lacks = refusal
		}
	}
	if lacks != nil && len(c.nodes.rpc.list) <= len(c.nodes.grpc.list) {
		return markPruned(lacks)
	}
	return c.invokeOverRPC(ctx, method, req, reply, opts)
}

// awayStatus gives a failure to get an answer its gRPC status.
func awayStatus(err error) error {
	switch {
	case errors.Is(err, context.Canceled):
		return statusError{context.Canceled, codes.Canceled}
	case errors.Is(err, context.DeadlineExceeded):
		return statusError{err, codes.DeadlineExceeded}
	}
	return statusError{err, codes.Unavailable}
}

// markPruned makes a refusal match ErrPruned if that is its cause.
func markPruned(refusal error) error {
	if s := status.Convert(refusal); prunedState.MatchString(s.Message()) {
		return statusError{fmt.Errorf("%w: %s", ErrPruned, s.Message()), s.Code()}
	}
	return refusal
}

// NewStream exists for grpc.ClientConnInterface. Chain queries never stream.
func (c *Client) NewStream(context.Context, *grpc.StreamDesc, string, ...grpc.CallOption) (grpc.ClientStream, error) {
	return nil, status.Error(codes.Unimplemented, "chain queries do not stream")
}

// statusError serves both errors.Is and callers that look for a gRPC status.
type statusError struct {
	error
	code codes.Code
}

func (e statusError) Unwrap() error              { return e.error }
func (e statusError) GRPCStatus() *status.Status { return status.New(e.code, e.Error()) }

func (c *Client) invokeOverRPC(ctx context.Context, method string, req, reply any, opts []grpc.CallOption) error {
	data, err := c.cdc.GRPCCodec().Marshal(req)
	if err != nil {
		return err
	}
	md, _ := metadata.FromOutgoingContext(ctx)
	res, err := c.abciQuery(ctx, method, data, rpcclient.ABCIQueryOptions{Height: HeightOf(md)})
	if err != nil {
		return err
	}
	for _, opt := range opts {
		if header, ok := opt.(grpc.HeaderCallOption); ok {
			*header.HeaderAddr = metadata.Pairs(grpctypes.GRPCBlockHeightHeader, strconv.FormatInt(res.Height, 10))
		}
	}
	return c.cdc.GRPCCodec().Unmarshal(res.Value, reply)
}

func (c *Client) abciQuery(ctx context.Context, path string, data []byte, opts rpcclient.ABCIQueryOptions) (*abci.ResponseQuery, error) {
	res, err := c.rpc.ABCIQueryWithOptions(ctx, path, data, opts)
	if err != nil {
		if err = c.rpcError(err); isAway(err) {
			return nil, awayStatus(err)
		}
		return nil, err
	}
	if err := queryRefusal(&res.Response); err != nil {
		return nil, markPruned(err)
	}
	return &res.Response, nil
}

// queryRefusal returns the gRPC status of an ABCI query that failed, or nil.
func queryRefusal(res *abci.ResponseQuery) error {
	if res.IsOK() {
		return nil
	}
	// The node folds the handler's status into one of these errors.
	refusal := &TxError{Codespace: res.Codespace, Code: res.Code, Log: res.Log}
	reason := refusal.Error()
	switch {
	case refusal.Is(sdkerrors.ErrKeyNotFound):
		return status.Error(codes.NotFound, strings.TrimSuffix(reason, ": "+sdkerrors.ErrKeyNotFound.Error()))
	case refusal.Is(sdkerrors.ErrInvalidRequest):
		return status.Error(codes.InvalidArgument, strings.TrimSuffix(reason, ": "+sdkerrors.ErrInvalidRequest.Error()))
	default:
		return status.Error(codes.Unknown, strings.TrimSuffix(res.Log, ": "+sdkerrors.ErrUnknownRequest.Error()))
	}
}

// account is an account's committed numbers at a height.
type account struct {
	number, sequence uint64
	height           int64
}

func (c *Client) account(ctx context.Context, address string) (account, error) {
	var header metadata.MD
	res, err := authtypes.NewQueryClient(c).AccountInfo(ctx, &authtypes.QueryAccountInfoRequest{Address: address}, grpc.Header(&header))
	if status.Code(err) == codes.NotFound || (err == nil && res.Info == nil) {
		return account{}, fmt.Errorf("%w: send tokens to %s on %s first", ErrNoAccount, address, c.ChainID())
	}
	if err != nil {
		return account{}, err
	}
	return account{number: res.Info.AccountNumber, sequence: res.Info.Sequence, height: HeightOf(header)}, nil
}
