package keeper

import (
	"cmp"
	"context"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// workerOf returns the worker that a signer acts for: itself, unless it names another.
// A next key takes over by acting, and the key before it can then do nothing.
func (k *Keeper) workerOf(ctx context.Context, signer, actingFor string) (packet.Address, error) {
	account, signerErr := types.ParseAddress(signer)
	worker, workerErr := types.ParseAddress(cmp.Or(actingFor, signer))
	if err := cmp.Or(signerErr, workerErr); err != nil {
		return worker, err
	}
	key, err := orZero(k.workerKeys.Get(ctx, worker[:]))
	if err != nil {
		return worker, err
	}
	name := types.FormatAddress(worker)
	switch current := cmp.Or(key.Key, name); types.FormatAddress(account) {
	case current:
		return worker, nil
	case key.Next:
		return worker, k.saveKey(ctx, worker, types.WorkerKey{Key: key.Next})
	default:
		return worker, types.ErrUnauthorized.Wrapf("the key of worker %s is %s", name, current)
	}
}

// setKey names the successor of the signer, which is the worker's key.
func (k *Keeper) setKey(ctx context.Context, worker, signer, next packet.Address) error {
	key := types.WorkerKey{Key: types.FormatAddress(signer)}
	if next != signer {
		key.Next = types.FormatAddress(next)
	}
	return k.saveKey(ctx, worker, key)
}

func (k *Keeper) saveKey(ctx context.Context, worker packet.Address, key types.WorkerKey) error {
	key.Worker = types.FormatAddress(worker)
	emitConfigured(ctx, "key", worker, 0)
	return k.workerKeys.Set(ctx, worker[:], key)
}
