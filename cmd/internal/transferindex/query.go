package transferindex

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/transfers"
)

const (
	defaultRows = 100
	maxRows     = 1000
)

var _ transfers.QueryServer = (*Index)(nil)

var (
	creditID = regexp.MustCompile(`^[\w.-]{1,50}/[\w.-]{1,50}/[1-9]\d{0,19}$`)
	tokenID  = regexp.MustCompile(`^0x[0-9a-f]{64}$`)
)

// span returns the blocks that a query sees. They end with the state that it sees,
// so its answer fits the balances of that height. The caller holds mu.
func (x *Index) span(ctx context.Context) (first, last int64) {
	last = sdk.UnwrapSDKContext(ctx).BlockHeight()
	// A state that is ahead of the index came from a snapshot.
	if last > x.last || !x.config.Enable {
		return last + 1, last
	}
	return x.first, last
}

// Transfer returns a transfer's last record.
func (x *Index) Transfer(ctx context.Context, req *transfers.QueryTransferRequest) (*transfers.QueryTransferResponse, error) {
	id := strings.TrimSpace(req.Id)
	if guid := strings.ToLower(id); tokenID.MatchString(guid) {
		id = guid
	} else if !creditID.MatchString(id) {
		return nil, status.Errorf(codes.InvalidArgument, "%.200q is not a transfer's id, such as east-1/hub-1/7, or 0x and the 64 digits of a GUID", id)
	}
	x.mu.RLock()
	defer x.mu.RUnlock()
	response := &transfers.QueryTransferResponse{State: transfers.StateUnknown}
	if response.FirstHeight, response.Height = x.span(ctx); response.FirstHeight > response.Height {
		return response, nil
	}
	prefix := named(idPrefix, id)
	it, err := x.db.ReverseIterator(position{height: response.FirstHeight}.after(prefix), position{height: response.Height + 1}.after(prefix))
	if err != nil {
		return nil, err
	}
	defer it.Close()
	if !it.Valid() {
		return response, it.Error()
	}
	record, err := x.record(positionOf(it.Key()))
	response.State, response.Transfer = record.State, &record
	return response, err
}

// Transfers returns a page of an account's records.
func (x *Index) Transfers(ctx context.Context, req *transfers.QueryTransfersRequest) (*transfers.QueryTransfersResponse, error) {
	address, err := sdk.AccAddressFromBech32(strings.TrimSpace(req.Address))
	switch {
	case err != nil:
		return nil, status.Errorf(codes.InvalidArgument, "address %.100q: %.200s", req.Address, err)
	case req.Limit > maxRows:
		return nil, status.Errorf(codes.InvalidArgument, "a page has at most %d rows", maxRows)
	case !x.config.Enable:
		return nil, status.Error(codes.FailedPrecondition, "this node keeps no transfers: transfers.index is off in its app.toml")
	}
	x.mu.RLock()
	defer x.mu.RUnlock()
	first, last := x.span(ctx)
	end := position{height: last + 1}
	from, err := x.start(strings.TrimSpace(req.After), first, end)
	if err != nil {
		return nil, err
	}
	page := &transfers.QueryTransfersResponse{Cursor: x.cursor(end), FirstHeight: first, Height: last}
	if from == end {
		return page, nil
	}
	prefix := named(accountPrefix, address.String())
	it, err := x.db.Iterator(from.after(prefix), end.after(prefix))
	if err != nil {
		return nil, err
	}
	defer it.Close()
	for rows := int(cmp.Or(req.Limit, defaultRows)); it.Valid(); it.Next() {
		if len(page.Transfers) == rows {
			page.Cursor, page.More = page.Transfers[rows-1].Cursor, true
			break
		}
		record, err := x.record(positionOf(it.Key()))
		if err != nil {
			return nil, err
		}
		page.Transfers = append(page.Transfers, record)
	}
	return page, it.Error()
}

// start returns where a list begins, if the node has all from there to end.
func (x *Index) start(after string, first int64, end position) (from position, err error) {
	switch after {
	case "":
		from.height = 1
	case transfers.AfterOldest:
		from.height = first
	case transfers.AfterNow:
		from = end
	default:
		if from, err = x.parseCursor(after); err != nil {
			return from, err
		}
	}
	switch {
	case from.height < first:
		return from, status.Errorf(codes.FailedPrecondition, "the transfers of blocks %d to %d are unknown to this node: ask one that has them, or list after %q to go without",
			from.height, first-1, transfers.AfterOldest)
	case from != end && from.height >= end.height:
		return from, status.Errorf(codes.Unavailable, "the cursor is past block %d, which is this node's last: ask again", end.height-1)
	}
	return from, nil
}

func (x *Index) record(at position) (record transfers.Record, _ error) {
	value, err := x.db.Get(at.after([]byte(recordPrefix)))
	if err != nil || value == nil {
		return record, cmp.Or(err, errors.New("the transfer index is damaged"))
	}
	err = record.Unmarshal(value)
	record.Cursor = x.cursor(position{at.height, at.index + 1})
	return record, err
}
