package v3api

import (
	"context"

	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
)

// maxPageBytes is as on a node.
const maxPageBytes = 16 << 20

func limitOf(paging *mlsapi.PagingInfo) int {
	if limit := paging.GetLimit(); limit > 0 && limit < pageRows {
		return int(limit)
	}
	return pageRows
}

// page returns the rows that paging selects, and how to go on from them.
func page[M any](ctx context.Context, a *api, kind topic.Kind, id []byte, paging *mlsapi.PagingInfo, convert func(*follower.Row) M) (messages []M, next *mlsapi.PagingInfo, err error) {
	span := follower.Span{Cursor: paging.GetIdCursor(), Limit: limitOf(paging), MaxBytes: maxPageBytes}
	if span.Topic, err = topicOf(kind, id); err != nil {
		return nil, nil, err
	}
	next = &mlsapi.PagingInfo{Direction: paging.GetDirection(), Limit: uint32(span.Limit)}
	switch next.Direction {
	case mlsapi.SortDirection_SORT_DIRECTION_ASCENDING:
	case mlsapi.SortDirection_SORT_DIRECTION_DESCENDING, mlsapi.SortDirection_SORT_DIRECTION_UNSPECIFIED:
		span.Descending, next.Direction = true, mlsapi.SortDirection_SORT_DIRECTION_DESCENDING
	default:
		return nil, nil, readapi.Invalid("direction %d is neither ascending nor descending", next.Direction)
	}
	if err := a.cfg.Readable(); err != nil {
		return nil, nil, err
	}
	var size answerSize
	next.IdCursor, err = a.timeline.Page(ctx, span, func(rows []follower.Row) error {
		for i := range rows {
			messages = append(messages, convert(&rows[i]))
		}
		return size.grow(ctx, sizeOf(rows))
	})
	return messages, next, err
}

// QueryGroupMessages returns one page of a group's timeline.
func (a *api) QueryGroupMessages(ctx context.Context, request *mlsapi.QueryGroupMessagesRequest) (*mlsapi.QueryGroupMessagesResponse, error) {
	messages, next, err := page(ctx, a, topic.Group, request.GetGroupId(), request.GetPagingInfo(), groupMessage)
	if err != nil {
		return nil, err
	}
	// The SDK takes a short page for the last, and starts its next sync from its last
	// message: it would never get past a page of large commits. It skips an empty row.
	if next.IdCursor != 0 && next.Limit == pageRows && readapi.FromSDK(ctx) {
		for len(messages) < pageRows {
			messages = append(messages, &mlsapi.GroupMessage{})
		}
	}
	return &mlsapi.QueryGroupMessagesResponse{Messages: messages, PagingInfo: next}, nil
}

// QueryWelcomeMessages returns one page of an installation's timeline.
func (a *api) QueryWelcomeMessages(ctx context.Context, request *mlsapi.QueryWelcomeMessagesRequest) (*mlsapi.QueryWelcomeMessagesResponse, error) {
	messages, next, err := page(ctx, a, topic.Welcome, request.GetInstallationKey(), request.GetPagingInfo(), welcomeMessage)
	return &mlsapi.QueryWelcomeMessagesResponse{Messages: messages, PagingInfo: next}, err
}

// GetNewestGroupMessage answers by position.
func (a *api) GetNewestGroupMessage(ctx context.Context, request *mlsapi.GetNewestGroupMessageRequest) (*mlsapi.GetNewestGroupMessageResponse, error) {
	groups, err := topicsOf(topic.Group, request.GetGroupIds())
	if err != nil {
		return nil, err
	}
	if err := a.cfg.Readable(); err != nil {
		return nil, err
	}
	results := make([]*mlsapi.GetNewestGroupMessageResponse_Response, len(groups))
	for i := range results {
		results[i] = &mlsapi.GetNewestGroupMessageResponse_Response{}
	}
	var size answerSize
	err = a.timeline.Newest(ctx, groups, request.GetIncludeContent(), func(i int, row follower.Row) error {
		results[i].GroupMessage = groupMessage(&row)
		return size.grow(ctx, len(row.Bytes)+len(row.Topic))
	})
	return &mlsapi.GetNewestGroupMessageResponse{Responses: results}, err
}
