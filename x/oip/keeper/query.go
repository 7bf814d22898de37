package keeper

import (
	"fmt"
	"slices"
	"time"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// handleQuery answers an OIP QUERY. The module's gRPC queries are in query_server.go.
func (k Keeper) handleQuery(ctx sdk.Context, m *signed, query *oip.Query) (*oip.Ack, error) {
	current, err := k.findAsset(ctx, query.TargetIdentifier)
	if err != nil {
		return nil, err
	}
	if current == nil && m.QueriedAddress() == "" {
		return nil, k.unknownAsset(ctx, query.TargetIdentifier)
	}
	at := ctx.BlockTime()
	if query.AsOfTimestamp != "" {
		if at = query.AsOfTimestamp.Time(); at.After(ctx.BlockTime().Add(oip.ClockSkew)) {
			return nil, oip.ErrTimestampInFuture.Errorf("payload.asOfTimestamp", "is after the block time, %s", oip.NewTimestamp(ctx.BlockTime()))
		}
		if err := k.checkRemembered(ctx, at); err != nil {
			return nil, err
		}
	}
	if current == nil {
		result, err := k.answerForAddress(ctx, m, query, at)
		return processed(m.id(), result), err
	}
	// Today's policy also guards the past.
	fields, all, err := permittedFields(m.node, query, current.AccessPolicy)
	if err != nil {
		return nil, err
	}
	result, err := k.answer(ctx, query, query.TargetIdentifier, "", at)
	if err != nil {
		return nil, err
	}
	if !all {
		result = oip.Select(result, fields)
	}
	return processed(m.id(), result), nil
}

// permittedFields returns the dot-paths to answer with, unless all may be returned.
func permittedFields(node oip.Node, query *oip.Query, policy *oip.AccessPolicy) (fields []string, all bool, err error) {
	who := query.PermissionContext
	if who != nil && who.RequestorOCID != node.OCID {
		return nil, false, oip.ErrNotAuthorized.Errorf("payload.permissionContext.requestorOCID", "is not the OCID registered for node %q", node.NodeID)
	}
	fields = query.RequestedFields
	if policy == nil || who != nil && slices.Contains(policy.Readers, who.RequestorOCID) {
		return fields, len(fields) == 0, nil
	}
	for i, field := range fields {
		if !policy.IsPublic(field) {
			return nil, false, oip.ErrNotAuthorized.Errorf(fmt.Sprintf("payload.requestedFields[%d]", i), "the access policy does not make %q public", field)
		}
	}
	if len(fields) == 0 {
		fields = policy.PublicFields
	}
	if len(fields) == 0 {
		return nil, false, oip.ErrNotAuthorized.Errorf("payload.permissionContext", "the access policy admits only its readers")
	}
	return fields, false, nil
}

// answer is about an asset, or about one holder's part of it.
func (k Keeper) answer(ctx sdk.Context, query *oip.Query, assetID, holder string, at time.Time) (oip.Object, error) {
	then, lock, err := k.assetAt(ctx, assetID, at)
	if err != nil {
		return nil, err
	}
	if holder != "" {
		own, err := versionAt(ctx, k.snapshots, assetID, statusOf(holder), at.UnixMicro())
		if err != nil {
			return nil, err
		}
		if own != nil && severity(*own.Regulation) > severity(then.regulation) {
			then.regulation, then.LockStatus = *own.Regulation, new(own.Regulation.Status(false))
		}
	}
	result := oip.Object{"assetId": then.AssetID}
	switch query.QueryType {
	case oip.QueryAssetState:
		if result, err = oip.ToObject(then.Asset); err != nil {
			return nil, err
		}
		result["currentStateHash"] = then.document.StateHash
	case oip.QueryLockStatus:
		result["lockStatus"] = then.LockStatus
		if lock != nil {
			result["lock"] = oip.Object{"lockToken": lock.Token, "holder": lock.Holder, "expiresAt": oip.NewTimestamp(lock.ExpiresAt)}
		}
	case oip.QueryRegulatoryHistory:
		if result["history"], err = k.actionsUpTo(ctx, then.AssetID, holder, at); err != nil {
			return nil, err
		}
	case oip.QueryContractStatus:
		if then.Contract == nil {
			return nil, oip.ErrNotFound.Errorf("payload.targetIdentifier", "asset %q has no contract", then.AssetID)
		}
		result["contract"] = oip.Contract{ContractID: then.Contract.ContractID, Status: contractStatus(then, at)}
	}
	return oip.ToObject(result)
}

// assetAt returns an asset, with its lock status, and its lock as they were at a time.
func (k Keeper) assetAt(ctx sdk.Context, id string, at time.Time) (*asset, *types.Lock, error) {
	document, err := versionAt(ctx, k.snapshots, id, documentHalf, at.UnixMicro())
	if err != nil {
		return nil, nil, err
	}
	if document == nil || document.Document == nil {
		return nil, nil, oip.ErrNotFound.Errorf("payload.asOfTimestamp", "asset %q did not exist at %s", id, oip.NewTimestamp(at))
	}
	then := &asset{document: *document.Document, regulation: types.Regulation{Primary: oip.Available}}
	if then.Asset, err = then.document.Asset(); err != nil {
		return nil, nil, err
	}
	status, err := versionAt(ctx, k.snapshots, id, statusHalf, at.UnixMicro())
	if err != nil {
		return nil, nil, err
	}
	var lock *types.Lock
	if status != nil && status.Regulation != nil {
		then.regulation = *status.Regulation
		if status.Lock != nil && status.Lock.ExpiresAt.After(at) {
			lock = status.Lock
		}
	}
	then.LockStatus = new(then.regulation.Status(lock != nil))
	return then, lock, nil
}

// actionsUpTo returns the latest actions from no later than a time, oldest first.
// With a holder, it leaves out those that named only others.
func (k Keeper) actionsUpTo(ctx sdk.Context, assetID, holder string, at time.Time) ([]oip.Object, error) {
	actions := []oip.Object{}
	err := k.history.Walk(ctx, newestActions(assetID), func(_ collections.Pair[string, uint64], entry types.HistoryEntry) (bool, error) {
		if !entry.Time.After(at) && (holder == "" || len(entry.Holders) == 0 || slices.Contains(entry.Holders, holder)) {
			actions = append(actions, oip.Object{
				"sequence": entry.Sequence, "timestamp": oip.NewTimestamp(entry.Time), "messageId": entry.MessageID,
				"actionType": entry.Action, "authorityId": entry.AuthorityID, "reason": entry.Reason, "resultingState": entry.Primary,
			})
			if len(entry.Holders) > 0 {
				actions[len(actions)-1]["holders"] = entry.Holders
			}
		}
		return len(actions) == types.MaxHistoryInAnswer, nil
	})
	slices.Reverse(actions)
	return actions, err
}

// contractStatus lets what the chain knows override what the last sync said.
func contractStatus(a *asset, at time.Time) oip.ContractStatus {
	switch {
	case a.regulation.Primary == oip.Terminated || a.Contract.Status == oip.ContractTerminated:
		return oip.ContractTerminated
	case a.regulation.Primary == oip.Seized:
		return oip.ContractDisputed
	case a.ExpiryTime != "" && !a.ExpiryTime.Time().After(at):
		return oip.ContractExpired
	default:
		return a.Contract.Status
	}
}
