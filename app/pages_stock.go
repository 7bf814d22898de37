package app

import (
	"cmp"
	"encoding/binary"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	channeltypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// allRows is a limit that no list reaches, and that the SDK can add to an offset.
	allRows = math.MaxInt32
	// cometRows is the most that CometBFT gives in one page.
	cometRows = 100
)

var errKeyAndOffset = status.Error(codes.InvalidArgument, "a page starts at a key or at an offset, not at both")

type pagedRequest interface{ GetPagination() *query.PageRequest }

// withPage returns a copy of a request that asks for another page.
func withPage(request any, page query.PageRequest) any {
	other := reflect.New(reflect.TypeOf(request).Elem())
	other.Elem().Set(reflect.ValueOf(request).Elem())
	other.Elem().FieldByName("Pagination").Set(reflect.ValueOf(&page))
	return other.Interface()
}

// wholePage has a list honour every paging parameter. The SDK does not count
// beside a key, and returns nothing if the offset and the limit overflow.
func wholePage(ctx sdk.Context, request any, handle handler) (any, error) {
	paged, ok := request.(pagedRequest)
	if !ok {
		return handle(ctx, request)
	}
	switch request.(type) {
	case *clienttypes.QueryClientStatesRequest, *clienttypes.QueryConsensusStatesRequest,
		*clienttypes.QueryConsensusStateHeightsRequest, *channeltypes.QueryConnectionChannelsRequest:
		return pageByKeys(ctx, paged, handle)
	}
	if paged.GetPagination() == nil {
		return handle(ctx, request)
	}
	page := *paged.GetPagination()
	page.Limit, page.Offset = min(page.Limit, allRows), min(page.Offset, math.MaxInt64)
	response, err := handle(ctx, withPage(request, page))
	listed, ok := response.(pageResponse)
	if err != nil || !ok || listed.GetPagination() == nil || len(page.Key) == 0 || !page.CountTotal {
		return response, err
	}
	counted, err := handle(ctx, withPage(request, query.PageRequest{Limit: 1, CountTotal: true}))
	if err == nil {
		listed.GetPagination().Total = counted.(pageResponse).GetPagination().GetTotal()
	}
	return response, err
}

// pageByKeys serves those lists of ibc-go that are right only from a key. From an
// offset, even of zero, they also return each row that they skip or look ahead to.
func pageByKeys(ctx sdk.Context, request pagedRequest, handle handler) (any, error) {
	page := *cmp.Or(request.GetPagination(), &query.PageRequest{})
	if len(page.Key) > 0 && page.Offset > 0 {
		return nil, errKeyAndOffset
	}
	read := func(key []byte, rows uint64) (pageResponse, error) {
		response, err := handle(ctx, withPage(request, query.PageRequest{Key: key, Limit: min(rows, allRows), Reverse: page.Reverse}))
		if err != nil {
			return nil, err
		}
		return response.(pageResponse), nil
	}
	first := []byte{0} // Their keys are ASCII.
	if page.Reverse {
		first = []byte{0xff}
	}
	start := first
	if len(page.Key) > 0 {
		start = page.Key
	}
	if page.Offset > 0 {
		skipped, err := read(first, page.Offset)
		if err != nil {
			return nil, err
		}
		start = skipped.GetPagination().NextKey
	}
	past := start == nil
	if past {
		start = first
	}
	response, err := read(start, cmp.Or(page.Limit, query.DefaultLimit))
	if err != nil {
		return nil, err
	}
	if past {
		reflect.ValueOf(response).Elem().Field(0).SetZero() // The rows.
		response.GetPagination().NextKey = nil
	}
	if clients, ok := response.(*clienttypes.QueryClientStatesResponse); ok && page.Reverse {
		slices.Reverse(clients.ClientStates) // It sorts each page.
	}
	if page.CountTotal || page.Limit == 0 && len(page.Key) == 0 {
		all, err := read(first, allRows)
		if err != nil {
			return nil, err
		}
		response.GetPagination().Total = rowsOf(all)
	}
	return response, nil
}

// pageOfKeys returns one page of a sorted list.
func pageOfKeys(keys []string, asked *query.PageRequest) ([]string, *query.PageResponse, error) {
	page := *cmp.Or(asked, &query.PageRequest{})
	response := &query.PageResponse{Total: uint64(len(keys))}
	if len(page.Key) > 0 {
		if page.Offset > 0 {
			return nil, nil, errKeyAndOffset
		}
		switch at, found := slices.BinarySearch(keys, string(page.Key)); {
		case !page.Reverse:
			keys = keys[at:]
		case found:
			keys = keys[:at+1]
		default:
			keys = keys[:at]
		}
	}
	if page.Reverse {
		slices.Reverse(keys)
	}
	keys = keys[min(page.Offset, uint64(len(keys))):]
	if limit := cmp.Or(page.Limit, query.DefaultLimit); limit < uint64(len(keys)) {
		keys, response.NextKey = keys[:limit], []byte(keys[limit])
	}
	return keys, response, nil
}

// pageOfComet is the step around the services that ask CometBFT, which knows only numbered pages.
func pageOfComet(ctx sdk.Context, request any, handle handler) (any, error) {
	switch request := request.(type) {
	case *txtypes.GetTxsEventRequest:
		return searchTxs(ctx, *request, handle)
	case *txtypes.GetBlockWithTxsRequest:
		return blockTxs(ctx, request, handle)
	case *cmtservice.GetLatestValidatorSetRequest, *cmtservice.GetValidatorSetByHeightRequest:
		return validatorSet(ctx, request.(pagedRequest), handle)
	}
	return handle(ctx, request)
}

// offsetOf returns where a page starts, in a list whose keys are offsets.
func offsetOf(page *query.PageRequest) (uint64, error) {
	switch key := page.GetKey(); {
	case len(key) == 0:
		return page.GetOffset(), nil
	case page.Offset > 0:
		return 0, errKeyAndOffset
	case len(key) != 8:
		return 0, status.Error(codes.InvalidArgument, "the page key is not one of this list")
	default:
		return binary.BigEndian.Uint64(key), nil
	}
}

// pageEndingAt is the page of such a list that ends before an offset.
func pageEndingAt(offset, total uint64) *query.PageResponse {
	page := &query.PageResponse{Total: total}
	if offset < total {
		page.NextKey = binary.BigEndian.AppendUint64(nil, offset)
	}
	return page
}

// searchTxs also takes `pagination` and `events`, which wallets send and the SDK ignores.
func searchTxs(ctx sdk.Context, request txtypes.GetTxsEventRequest, handle handler) (any, error) {
	request.Query = cmp.Or(request.Query, strings.Join(request.Events, " AND "))
	page := request.Pagination
	offset, err := offsetOf(page)
	if err != nil {
		return nil, err
	}
	if page.GetReverse() {
		request.OrderBy = txtypes.OrderBy_ORDER_BY_DESC
	}
	limit := min(cmp.Or(request.Limit, page.GetLimit(), query.DefaultLimit), allRows)
	if request.Page > 1 {
		if limit > cometRows {
			return nil, status.Errorf(codes.InvalidArgument, "a numbered page has at most %d transactions", cometRows)
		}
		if offset > 0 && offset != (request.Page-1)*limit {
			return nil, status.Error(codes.InvalidArgument, "page and pagination name different starts")
		}
		offset = (request.Page - 1) * limit
	}
	limit = min(limit, cometRows)
	// A page that starts inside one of CometBFT's takes the rest from the next.
	request.Limit, request.Page = limit, offset/limit+1
	answer, err := handle(ctx, &request)
	if err != nil {
		return nil, err
	}
	found := answer.(*txtypes.GetTxsEventResponse)
	if offset%limit > 0 && request.Page*limit < found.Total {
		request.Page++
		if answer, err = handle(ctx, &request); err != nil {
			return nil, err
		}
		next := answer.(*txtypes.GetTxsEventResponse)
		found.Txs, found.TxResponses = append(found.Txs, next.Txs...), append(found.TxResponses, next.TxResponses...)
	}
	found.Txs, found.TxResponses = window(found.Txs, offset%limit, limit), window(found.TxResponses, offset%limit, limit)
	found.Pagination = pageEndingAt(offset+limit, found.Total)
	return found, nil
}

func window[T any](rows []T, offset, limit uint64) []T {
	rows = rows[min(offset, uint64(len(rows))):]
	return rows[:min(limit, uint64(len(rows)))]
}

// validatorSet reads the whole set, and cuts the page from it.
func validatorSet(ctx sdk.Context, request pagedRequest, handle handler) (any, error) {
	var (
		all      []*cmtservice.Validator
		response any
		err      error
	)
	rows := func() reflect.Value { return reflect.ValueOf(response).Elem().FieldByName("Validators") }
	for more := true; more; {
		if response, err = handle(ctx, withPage(request, query.PageRequest{Offset: uint64(len(all)), Limit: cometRows})); err != nil {
			return nil, err
		}
		all = append(all, rows().Interface().([]*cmtservice.Validator)...)
		more = rows().Len() == cometRows && uint64(len(all)) < response.(pageResponse).GetPagination().GetTotal()
	}
	shown, page, err := pageOfRows(all, request.GetPagination())
	if err != nil {
		return nil, err
	}
	rows().Set(reflect.ValueOf(shown))
	*response.(pageResponse).GetPagination() = *page
	return response, nil
}

// blockTxs does the same for a block. The SDK gives no next key, and no row in reverse or without a limit.
func blockTxs(ctx sdk.Context, request pagedRequest, handle handler) (any, error) {
	answer, err := handle(ctx, withPage(request, query.PageRequest{Limit: allRows}))
	if err != nil {
		return nil, err
	}
	block := answer.(*txtypes.GetBlockWithTxsResponse)
	if block.Txs, block.Pagination, err = pageOfRows(block.Txs, request.GetPagination()); err != nil {
		return nil, err
	}
	return block, nil
}

// pageOfRows returns one page of a whole list, whose keys are offsets.
func pageOfRows[T any](all []T, page *query.PageRequest) ([]T, *query.PageResponse, error) {
	offset, err := offsetOf(page)
	if page.GetReverse() {
		slices.Reverse(all)
	}
	shown := window(all, offset, cmp.Or(page.GetLimit(), query.DefaultLimit))
	return shown, pageEndingAt(offset+uint64(len(shown)), uint64(len(all))), err
}
