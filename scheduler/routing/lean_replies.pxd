cpdef first_answer(frame_id, bytes reply, batch, list outputs)
